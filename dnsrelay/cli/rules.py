"""The commands for rules and pauses."""

import argparse
from collections.abc import Iterator, Sequence

from dnsrelay.cli.client import Client
from dnsrelay.cli.common import Json, columns, for_whom, how_long, relay_parser, report
from dnsrelay.errors import counted

_NOT_FOR_THE_API = ("json", "state_dir")


def _call(given: argparse.Namespace, method: str, route: str, **more: str) -> Json:
    values = {key: value for key, value in vars(given).items() if key not in _NOT_FOR_THE_API}
    return Client(given.state_dir).call(method, route, values | more)


def _add_scope(parser: argparse.ArgumentParser) -> None:
    scope = parser.add_mutually_exclusive_group()
    scope.add_argument("--client", metavar="IP", help="Only for this address or network.")
    scope.add_argument("--group", metavar="NAME", help="Only for this group from the settings.")


def _add_end(parser: argparse.ArgumentParser, default: str) -> None:
    end = parser.add_mutually_exclusive_group()
    end.add_argument("--for", metavar="TIME", help=f"Such as 90s, 10m or 2h. Default: {default}.")
    end.add_argument(
        "--until", metavar="DATE", help="Through 2027-01-31, or up to '2027-01-31 18:00' or 18:00."
    )


def _add_rule(action: str, done: str, words: Sequence[str], *examples: str) -> None:
    parser = relay_parser(action, *examples)
    parser.add_argument("name", metavar="NAME", help="A name, or a URL.")
    _add_end(parser, "no end")
    _add_scope(parser)
    given = parser.parse_args(words)

    def lines(rule: Json) -> Iterator[str]:
        yield f"{done} {rule['name']} and its subdomains for {for_whom(rule)}, {how_long(rule)}."
        yield f"To undo: dnsrelay remove {rule['id']}"

    report(given, _call(given, "POST", "rules", action=action), lines)


def block(words: Sequence[str]) -> None:
    _add_rule(
        "block", "Blocking", words, "ads.example.com", "games.example --group kids --until 18:00"
    )


def allow(words: Sequence[str]) -> None:
    _add_rule(
        "allow", "Allowing", words, "cdn.example.com --for 10m", "tv.example --client 10.0.0.5"
    )


def rules(words: Sequence[str]) -> None:
    def lines(result: Json) -> list[str]:
        rows = [
            [rule["id"], rule["action"], rule["name"] or "-", for_whom(rule), how_long(rule)]
            for rule in result["rules"]
        ]
        if not rows:
            return ["No rules. Make one with: dnsrelay block NAME"]
        return columns([["ID", "ACTION", "NAME", "FOR", "HOLDS"], *rows])

    given = relay_parser("rules", "").parse_args(words)
    report(given, _call(given, "GET", "rules"), lines)


def remove(words: Sequence[str]) -> None:
    parser = relay_parser("remove", "ads.example.com", "3f2a9c01b7de")
    parser.add_argument("rule", metavar="NAME|ID", help="All the rules for a name, or one by id.")
    _add_scope(parser)
    given = parser.parse_args(words)

    def lines(result: Json) -> Iterator[str]:
        for rule in result["removed"]:
            yield " ".join(f"Removed: {rule['action']} {rule['name']} for {for_whom(rule)}".split())

    report(given, _call(given, "DELETE", "rules"), lines)


def pause(words: Sequence[str]) -> None:
    parser = relay_parser("pause", "", "--for 1h --client 192.168.1.20")
    _add_end(parser, "5m")
    _add_scope(parser)
    given = parser.parse_args(words)

    def lines(rule: Json) -> Iterator[str]:
        yield f"Blocking is paused for {for_whom(rule)}, {how_long(rule)}."
        yield "To undo: dnsrelay resume"

    report(given, _call(given, "POST", "pause"), lines)


def resume(words: Sequence[str]) -> None:
    parser = relay_parser("resume", "", "--client 192.168.1.20")
    _add_scope(parser)
    given = parser.parse_args(words)

    def lines(result: Json) -> Iterator[str]:
        yield f"Ended {counted(len(result['removed']), 'pause')}."
        for rule in result["pauses"]:
            yield f"Still paused for {for_whom(rule)}, {how_long(rule)}."

    report(given, _call(given, "POST", "resume"), lines)
