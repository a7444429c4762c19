"""`dnsrelay why`."""

import shlex
from collections.abc import Iterator, Sequence

from dnsrelay.cli.client import Client
from dnsrelay.cli.common import (
    Json,
    columns,
    relay_parser,
    report,
)

_VERDICTS = {
    "blocked": "is blocked",
    "allowed": "is allowed",
    "local": "is answered by the relay itself",
    "relayed": "is not blocked: no rule matches it",
    "failed": "is not blocked, but no upstream could resolve it",
}
_BOGUS = "is not blocked, but its answer fails DNSSEC validation"


def why(words: Sequence[str]) -> None:
    parser = relay_parser("why", "https://shop.example.com/cart", "tv.example --client 10.0.0.5")
    parser.add_argument("name", metavar="NAME|URL")
    parser.add_argument("--client", metavar="IP", help="As this device. Default: this machine.")
    parser.add_argument("--type", metavar="TYPE", help="The type of query. Default: A.")
    given = parser.parse_args(words)
    values = {"name": given.name, "client": given.client, "type": given.type}
    report(given, Client(given.state_dir).call("GET", "why", values), _why_lines)


def _why_lines(result: Json) -> Iterator[str]:
    group = f" (group {result['group']})" if result["group"] else ""
    broken_zone = result.get("broken_zone", "")  # a relay of an earlier release has neither field
    verdict = _BOGUS if broken_zone else _VERDICTS[result["verdict"]]
    yield f"For {result['client']}{group}, {result['name']} {verdict}."
    rules = [("rule", result["rule"]), *(("beats", rule) for rule in result["beaten"])]
    rows = [
        ("leads to", result["via"]),
        *((label, f"{rule['text']}  ({rule['place']})") for label, rule in rules if rule),
        ("answer", result["answer"]),
        ("from", result["source"]),
        ("DNSSEC", result.get("dnssec", "")),
        ("to undo", result["undo"]),
        ("to skip", _cure(broken_zone)),
    ]
    yield from columns([row for row in rows if row[1]], "  ")


def _cure(broken_zone: str) -> str:
    if broken_zone == ".":
        return "the root itself fails: check the clock, --upstream and --trust-anchor"
    return broken_zone and f"run the relay with --dnssec-skip {shlex.quote(broken_zone)}"
