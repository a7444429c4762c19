"""`dnsrelay why`."""

import shlex
from collections.abc import Iterator, Sequence

from dnsrelay.cli.client import ApiClient
from dnsrelay.cli.common import (
    Json,
    ago,
    columns,
    relay_parser,
    report,
    who,
)

_VERDICTS = {
    "blocked": "is blocked",
    "allowed": "is allowed",
    "local": "is answered by the relay itself",
    "relayed": "is not blocked: no rule matches it",
    "failed": "is not blocked, but no upstream could resolve it",
}
_BY_UPSTREAM = "is blocked by the upstream, not by this relay"
_BOGUS = "is not blocked, but its answer fails DNSSEC validation"
_CHECK = "the fault may be in the clock, the upstream or the trust anchor; run: dnsrelay status"


def why(words: Sequence[str]) -> None:
    parser = relay_parser("why", "https://shop.example.com/cart", "tv.example --client tablet")
    parser.add_argument("name", metavar="NAME|URL", help="The name or URL to explain.")
    parser.add_argument(
        "--client",
        metavar="DEVICE",
        help="The device to explain it for. Default: the site's recent visitors, and this machine.",
    )
    parser.add_argument("--type", metavar="TYPE", help="The type of query. Default: A.")
    given = parser.parse_args(words)
    values = {"name": given.name, "client": given.client, "type": given.type}
    report(given, ApiClient(given).call("GET", "why", values), _why_lines)


def _why_lines(result: Json) -> Iterator[str]:
    # An earlier release of the relay lacks the fields that are read with `get`.
    visits = result.get("visits") or []
    for visit in visits:
        yield from _verdict_lines(visit)
        yield from _nearby_lines(visit)
        yield ""
    if not any(_sender(visit) == _sender(result) for visit in visits):
        yield from _verdict_lines(result)
    if result.get("visits") == []:
        yield "The relay saw no visit to this site in the last day."


def _sender(result: Json) -> str:
    return who(result.get("device", ""), result["client"])


def _verdict_lines(result: Json) -> Iterator[str]:
    groups = result.get("groups") or result["group"].split()
    among = f" ({'groups' if groups[1:] else 'group'} {', '.join(groups)})" if groups else ""
    visited = f", which asked {ago(result['time'])}" if "time" in result else ""
    broken_zone, sign = result.get("broken_zone", ""), result.get("upstream_blocks", "")
    skip_zone = result.get("skip_zone", "")
    verdict = _BY_UPSTREAM if sign else _BOGUS if broken_zone else _VERDICTS[result["verdict"]]
    yield f"For {_sender(result)}{among}{visited}, {result['name']} {verdict}."
    rules = [("rule", result["rule"]), *(("beats", rule) for rule in result["beaten"])]
    rows = [
        ("leads to", result["via"]),
        *((label, _rule(rule)) for label, rule in rules if rule),
        ("answer", result["answer"]),
        ("from", result["source"]),
        ("upstream", sign and f"it {sign}; choose another --upstream, or --forward this name"),
        ("DNSSEC", result.get("dnssec", "")),
        ("to undo", "" if result.get("command") else result["undo"]),
        ("to skip", skip_zone and f"run the relay with --dnssec-skip {shlex.quote(skip_zone)}"),
        ("to check", _CHECK if broken_zone and not (sign or skip_zone) else ""),
    ]
    yield from columns([row for row in rows if row[1]], "  ")


def _nearby_lines(visit: Json) -> Iterator[str]:
    for is_new, title in [(True, "new with the visit"), (False, "but asked at other times too")]:
        if found := [one for one in visit["nearby"] if one["new"] == is_new]:
            yield f"  Blocked around the visit, {title}:"
            yield from columns([[one["name"], _blocker(one)] for one in found], "    ")
    later = visit.get("later", [])
    if later:
        yield "  Blocked later:"
        rows = [[one["name"], f"after {one['seconds']} s", _blocker(one)] for one in later]
        yield from columns(rows, "    ")
    if visit["command"]:
        yield f"  To allow for this device: {visit['command']}"
    elif any(one["rule"] for one in [*visit["nearby"], *later]):
        client = shlex.quote(visit["rule_client"])
        yield f"  To try one: dnsrelay allow NAME --client {client} --for 1h"
    elif not (visit["nearby"] or later):
        yield "  Nothing else was blocked for this device around the visit."


def _blocker(result: Json) -> str:
    if result["upstream_blocks"]:
        return "by the upstream"
    on_purpose = result.get("blocked_by", "") not in ("", "list")
    return _rule(result["rule"]) + (", blocked on purpose" if on_purpose else "")


def _rule(rule: Json) -> str:
    return f"{rule['text']}  ({rule['place']})"
