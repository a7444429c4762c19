"""`dnsrelay flush` and `dnsrelay reload`."""

import time
from collections.abc import Iterator, Sequence

from dnsrelay.cli.client import ApiClient
from dnsrelay.cli.common import Json, relay_parser, report
from dnsrelay.errors import UserError, counted

_SECONDS_FOR_FETCHES = 10


def flush(words: Sequence[str]) -> None:
    parser = relay_parser("flush", "", "example.com")
    parser.add_argument(
        "name", nargs="?", metavar="NAME", help="Flush only this name and its subdomains."
    )
    given = parser.parse_args(words)
    result = ApiClient(given).call("POST", "flush", {"name": given.name})
    report(given, result, lambda _: [f"Forgot {counted(result['flushed'], 'answer')}."])


def reload(words: Sequence[str]) -> None:
    parser = relay_parser("reload", "", "--accept catalog:hagezi-pro")
    parser.add_argument(
        "--accept",
        metavar="LIST",
        help="Accept the held-back download of this list instead of reloading.",
    )
    given = parser.parse_args(words)
    client = ApiClient(given)
    if given.accept is not None:
        result = client.call("POST", "refresh", {"name": given.accept, "accept": "true"})
        if "held_back" not in result["status"]:
            raise UserError("the relay runs an earlier release, which holds nothing back")
        return report(given, result, _accepted_lines)
    result = client.call("POST", "reload")
    report(given, result | _outcome(client), _reloaded_lines)


def _outcome(client: ApiClient) -> Json:
    """Wait briefly for the subscriptions, which the relay fetches after it answers a reload."""
    give_up = time.monotonic() + _SECONDS_FOR_FETCHES
    while True:
        status = client.call("GET", "status")
        # A relay that still runs an earlier release does not send these fields.
        fetching = [one["name"] for one in status["lists"] if one.get("fetching")]
        if not fetching or time.monotonic() > give_up:
            return {"problems": status.get("problems", []), "fetching": fetching}
        time.sleep(0.2)


def _reloaded_lines(result: Json) -> Iterator[str]:
    yield from result["log"]
    for name in result["fetching"]:
        yield f"{name} is still being fetched. To see the result, run: dnsrelay status"
    for problem in result["problems"]:
        yield f"Problem: {problem['cause']} {problem['effect']} {problem['cure']}"


def _accepted_lines(result: Json) -> Iterator[str]:
    status = result["status"]
    yield f"Accepted. {status['name']} now has {counted(status['rules'], 'rule')}."
    if status["problem"]:
        yield f"Problem: {status['problem']}."
