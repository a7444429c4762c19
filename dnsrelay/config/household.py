"""The tables [device.NAME] and [group.NAME] of a settings file."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from dnsrelay.config import values
from dnsrelay.config.options import Option, parse_value, unknown_key
from dnsrelay.config.settings import OPTIONS
from dnsrelay.devices.directory import Device
from dnsrelay.errors import UserError, printable, suggestion
from dnsrelay.identity import is_device_name, parse_client
from dnsrelay.policy.groups import Group, Period
from dnsrelay.problems import Problem, ProblemKind

GROUP_NAME = re.compile(r"\w[\w-]*")
DEVICE_NAME_FORM = "begins with a letter or digit, has a letter, and does not look like an address"

_MAX_REPORTED = 20
_DEVICE_OPTIONS = {"ids": Option("", values.device_id, "MAC or address", repeats=True)}
_GROUP_OPTIONS = {
    "clients": Option("", parse_client, "device, MAC, address or network", repeats=True),
    "blacklist": OPTIONS["blacklist"],
    "allowlist": OPTIONS["allowlist"],
    "schedule": Option("", Period.parse, "PERIOD", repeats=True),
    "safe-search": OPTIONS["safe-search"],
    "strict": Option(""),
    "inherit": Option(""),
}


def _tables(
    kind: str, tables: Any, options: dict[str, Option], folder: Path, source: str
) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Yield each table's name, its location for error messages, and its values by field name."""
    if not isinstance(tables, dict) or not all(isinstance(t, dict) for t in tables.values()):
        example = "[group.kids]" if kind == "group" else "[device.tablet]"
        raise UserError(f"{source}: write each {kind} as a table with a name, such as {example}")
    for name, table in tables.items():
        where = f"{source}: [{kind}.{printable(name)}]"
        fields = {}
        for key, given in table.items():
            if key not in options:
                raise unknown_key(where, key, list(options))
            value = parse_value(f"{where} {key}", options[key], given, folder)
            fields[key.replace("-", "_")] = value
        yield name, where, fields


def read_devices(tables: Any, folder: Path, source: str) -> tuple[Device, ...]:
    devices = []
    owners: dict[str, str] = {}
    for name, where, fields in _tables("device", tables, _DEVICE_OPTIONS, folder, source):
        if not is_device_name(name):
            raise UserError(f"{where}: a device's name {DEVICE_NAME_FORM}")
        if not fields.get("ids"):
            raise UserError(f'{where} has no ids. Add a line: ids = ["02:00:00:00:00:21"]')
        for claim in (name.lower(), *fields["ids"]):
            if owners.setdefault(claim, name) != name:
                raise UserError(
                    f"{where}: {claim} is {owners[claim]}'s too. Give it to one device."
                )
        devices.append(Device(name, fields["ids"]))
    return tuple(devices)


def read_groups(tables: Any, folder: Path, source: str) -> tuple[Group, ...]:
    groups = []
    for name, where, fields in _tables("group", tables, _GROUP_OPTIONS, folder, source):
        if not GROUP_NAME.fullmatch(name):
            raise UserError(f"{where}: a group's name may have letters, digits, - and _ only")
        if "clients" not in fields:
            raise UserError(f'{where} has no clients. Add a line: clients = ["192.168.1.20"]')
        groups.append(Group(name, **fields))
    return tuple(groups)


def unknown_devices(groups: Sequence[Group], devices: Sequence[Device]) -> list[Problem]:
    """Report misspelt device names, which would silently leave a device outside its group."""
    known = {device.name.lower() for device in devices}
    unknown = [
        (group.name, client)
        for group in groups
        for client in group.clients
        if client not in known and is_device_name(client)
    ]
    return [
        Problem(
            ProblemKind.SETTINGS,
            client,
            f"The group {group} names {client!r}, but the settings have no such device"
            f"{suggestion(client, known)}.",
            "The group applies to it only if the table or the router gives a device that name.",
            "Correct the name, or add the device with its MAC or address.",
        )
        for group, client in unknown[:_MAX_REPORTED]
    ]
