"""The commands for rules and pauses."""

import argparse
import shlex
from collections.abc import Iterator, Sequence

from dnsrelay.cli.client import ApiClient
from dnsrelay.cli.common import Json, columns, for_whom, how_long, relay_parser, report
from dnsrelay.cli.sites import coverage_notes
from dnsrelay.errors import counted
from dnsrelay.wire import names

_SCOPE_AND_END = ("client", "group", "for", "until")


def _call(given: argparse.Namespace, method: str, route: str, **more: str) -> Json:
    values = {key: value for key, value in vars(given).items() if key in _SCOPE_AND_END}
    return ApiClient(given).call(method, route, values | more)


def _add_scope(parser: argparse.ArgumentParser) -> None:
    scope = parser.add_mutually_exclusive_group()
    scope.add_argument(
        "--client",
        metavar="DEVICE",
        help="Apply only to this device name, MAC, address or network.",
    )
    scope.add_argument(
        "--group", metavar="NAME", help="Apply only to this group from the settings."
    )


def _add_end(parser: argparse.ArgumentParser, default: str) -> None:
    end = parser.add_mutually_exclusive_group()
    end.add_argument(
        "--for",
        metavar="TIME",
        help=f"How long it lasts, such as 90s, 10m or 2h. Default: {default}.",
    )
    end.add_argument(
        "--until",
        metavar="DATE",
        help="When it ends: 2027-01-31 (at the end of that day), '2027-01-31 18:00' or 18:00.",
    )


def _add_rules(action: str, words: Sequence[str], *examples: str) -> None:
    parser = relay_parser(action, *examples)
    parser.add_argument("names", nargs="+", metavar="NAME", help="A name, or a URL.")
    _add_end(parser, "no end")
    _add_scope(parser)
    given = parser.parse_args(words)
    try:
        typed_as = {names.from_url(typed): typed for typed in given.names}
    except ValueError as error:
        parser.error(str(error))
    client = ApiClient(given)

    def asked(part: str) -> list[str]:
        rows = client.call("GET", "queries", {"name": part, "limit": 1000})["queries"]
        return [row["name"] for row in rows]

    made = []
    for name, typed in typed_as.items():
        rule = _call(given, "POST", "rules", action=action, name=name)
        made.append(rule | {"notes": coverage_notes(action, typed, name, _flags(given), asked)})
    report(given, {"rules": made} if given.names[1:] else made[0], lambda _: _made_lines(made))


def _flags(given: argparse.Namespace) -> str:
    typed = ((key, getattr(given, key)) for key in _SCOPE_AND_END)
    return "".join(f" --{key} {shlex.quote(value)}" for key, value in typed if value)


def _made_lines(rules: list[Json]) -> Iterator[str]:
    for rule in rules:
        doing = f"{rule['action'].title()}ing {rule['name']} and its subdomains"
        yield f"{doing} for {for_whom(rule)}, {how_long(rule)}."
        for old in rule.get("replaced", []):
            yield f"This replaces: {_describe(old)}, {how_long(old)}."
        for old in rule.get("longer", []):
            yield f"An earlier rule still applies after that: {_describe(old)}, {how_long(old)}."
            yield f"  To end it: dnsrelay remove {old['id']}"
        for other in rule.get("overridden", []):
            state = "allowed" if rule["action"] == "block" else "blocked"
            by = f"{other['rule']['text']} ({other['rule']['place']})"
            yield f"But {other['name']} is still {state} for {for_whom(other)}, by {by}."
            yield f"  To change that: {other['command']}"
        yield from rule["notes"]
    yield _undo_line(rules)


def _undo_line(rules: list[Json]) -> str:
    command = "undo" if rules[1:] or rules[0].get("replaced") else "remove"
    return f"To undo: dnsrelay {command} {' '.join(rule['id'] for rule in rules)}"


def _describe(rule: Json) -> str:
    return f"{rule['action']} {rule['name']}".strip() + f" for {for_whom(rule)}"


def block(words: Sequence[str]) -> None:
    _add_rules("block", words, "ads.example.com", "games.example --group kids --until 18:00")


def allow(words: Sequence[str]) -> None:
    _add_rules("allow", words, "cdn.example.com --for 10m", "tv.example --client tablet")


def rules(words: Sequence[str]) -> None:
    def lines(result: Json) -> list[str]:
        rows = [
            [rule["id"], rule["action"], rule["name"] or "-", for_whom(rule), how_long(rule)]
            for rule in result["rules"]
        ]
        if not rows:
            return ["No rules. Make one with: dnsrelay block NAME"]
        return columns([["ID", "ACTION", "NAME", "FOR", "DURATION"], *rows])

    given = relay_parser("rules", "").parse_args(words)
    report(given, _call(given, "GET", "rules"), lines)


def remove(words: Sequence[str]) -> None:
    parser = relay_parser("remove", "ads.example.com", "3f2a9c01b7de")
    parser.add_argument(
        "rule", metavar="NAME|ID", help="A name, to remove all its rules, or the id of one rule."
    )
    _add_scope(parser)
    given = parser.parse_args(words)
    report(given, _call(given, "DELETE", "rules", rule=given.rule), _removed_lines)


def undo(words: Sequence[str]) -> None:
    parser = relay_parser("undo", "3f2a9c01b7de")
    parser.add_argument("ids", nargs="+", metavar="ID", help="An id that `dnsrelay rules` shows.")
    given = parser.parse_args(words)
    results = [_call(given, "POST", "undo", rule=rule_id) for rule_id in given.ids]
    merged = {key: [rule for result in results for rule in result[key]] for key in results[0]}
    report(given, merged, _removed_lines)


def _removed_lines(result: Json) -> Iterator[str]:
    for rule in result["removed"]:
        yield f"Removed: {_describe(rule)}"
    for rule in result.get("restored", []):
        yield f"Restored: {_describe(rule)}, {how_long(rule)}"


def pause(words: Sequence[str]) -> None:
    parser = relay_parser("pause", "", "--for 1h --client tablet")
    _add_end(parser, "5m")
    _add_scope(parser)
    given = parser.parse_args(words)

    def lines(rule: Json) -> Iterator[str]:
        yield f"Blocking is paused for {for_whom(rule)}, {how_long(rule)}."
        for group in rule.get("strict_groups", []):
            yield f"The group {group} is strict: its own lists stay on."
        yield _undo_line([rule])

    report(given, _call(given, "POST", "pause"), lines)


def resume(words: Sequence[str]) -> None:
    parser = relay_parser("resume", "", "--client tablet")
    _add_scope(parser)
    given = parser.parse_args(words)

    def lines(result: Json) -> Iterator[str]:
        yield f"Ended {counted(len(result['removed']), 'pause')}."
        for rule in result["pauses"]:
            yield f"Still paused for {for_whom(rule)}, {how_long(rule)}."

    report(given, _call(given, "POST", "resume"), lines)
