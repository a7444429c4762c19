"""`dnsrelay devices`."""

from collections.abc import Sequence

from dnsrelay.cli.client import ApiClient
from dnsrelay.cli.common import Json, ago, columns, relay_parser, report

_HEAD = ["NAME", "MAC", "ADDRESSES", "GROUPS", "QUERIES", "BLOCKED", "LAST SEEN"]
_MAX_SHOWN = 3


def devices(words: Sequence[str]) -> None:
    given = relay_parser("devices", "", "--json").parse_args(words)
    report(given, ApiClient(given).call("GET", "devices"), _lines)


def _lines(result: Json) -> list[str]:
    if not result["devices"]:
        return ["No device has asked yet."]
    return columns([_HEAD, *map(_row, result["devices"])])


def _row(device: Json) -> list[str]:
    return [
        device["name"] or "-",
        _some(device["macs"]),
        _some(sorted(device["addresses"], key=lambda address: ":" in address)),
        ", ".join(device["groups"]) or "-",
        f"{device['queries']:,}",
        f"{device['blocked']:,}",
        ago(device["last_seen"]) if device["last_seen"] else "never",
    ]


def _some(items: list[str]) -> str:
    more = f" +{len(items) - _MAX_SHOWN}" if len(items) > _MAX_SHOWN else ""
    return ", ".join(items[:_MAX_SHOWN]) + more or "-"
