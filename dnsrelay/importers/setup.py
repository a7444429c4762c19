"""The set-up that every importer builds. Anything that cannot be imported becomes a note."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from dnsrelay.config import values
from dnsrelay.config.settings import OPTIONS
from dnsrelay.errors import printable
from dnsrelay.identity import LONGEST_NAME, is_device_name
from dnsrelay.lists.formats.parser import ListParser
from dnsrelay.lists.tables.records import TableRecord
from dnsrelay.policy.commandrule import CommandRule
from dnsrelay.wire.reply import LOCAL_TTL

SIGN_IN = re.compile(r"(?<=://)[^/?#\s]*@")  # a URL's user and password


class Note(NamedTuple):
    """Something that was not imported unchanged, and what the user can do about it."""

    item: str
    advice: str


@dataclass
class ListSetup:
    """A block list or allow list to write into the settings file."""

    source: str  # a URL, a path, or one of the set-up's own files
    kind: str = "blacklist"
    exact: bool = False
    name: str = ""
    enabled: bool = True
    comment: str = ""


@dataclass
class GroupSetup:
    """A group to write into the settings file."""

    clients: list[str] = field(default_factory=list)
    lists: list[ListSetup] = field(default_factory=list)
    values: dict[str, Any] = field(default_factory=dict)  # the group's other keys


@dataclass
class ImportedSetup:
    """Everything that an importer has read. `write_setup` turns it into files."""

    product: str
    values: dict[str, Any] = field(default_factory=dict)  # settings that have one value
    # The settings that may repeat, each with its values in order.
    repeated: dict[str, dict[str, None]] = field(default_factory=dict)
    records: dict[TableRecord, None] = field(default_factory=dict)
    lists: list[ListSetup] = field(default_factory=list)  # the lists that apply to everyone
    rule_files: dict[str, list[str]] = field(default_factory=dict)
    devices: dict[str, list[str]] = field(default_factory=dict)
    groups: dict[str, GroupSetup] = field(default_factory=dict)
    notes: dict[Note, None] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    # Only a backup fills these two fields, because it is already in dnsrelay's formats.
    files: dict[str, bytes] = field(default_factory=dict)
    commands: list[CommandRule] = field(default_factory=list)

    def note(self, item: str, advice: str) -> None:
        item, advice = (printable(SIGN_IN.sub("", text), 300) for text in (item, advice))
        self.notes[Note(item, advice)] = None

    def warn_of_dhcp(self) -> None:
        warning = (
            f"{self.product} is this network's DHCP server, but dnsrelay is not one. Turn on the "
            "router's DHCP before you stop it, or devices will get no addresses. Or keep it "
            "running for DHCP alone, with its DNS port moved."
        )
        self.warnings += [] if warning in self.warnings else [warning]

    def set(self, key: str, value: str | int | bool) -> bool:
        """Set a setting, or add to it if it may repeat. Returns whether the value is valid."""
        option = OPTIONS[key]
        try:
            if not str(value).isprintable():
                raise ValueError("it is not one line of text")
            option.parse(str(value))
        except ValueError as error:
            self.note(f"{key} {value}", f"Set it by hand: {error}.")
            return False
        if option.repeats:
            self.repeated.setdefault(key, {})[str(value)] = None
        else:
            self.values[key] = int(value) if str(value).isdecimal() else value
        return True

    def get(self, key: str) -> list[str]:
        return list(self.repeated.get(key, ()))

    def serve_the_network(self) -> None:
        self.repeated["interface"] = dict.fromkeys(["0.0.0.0", "::"])

    def add_record(self, name: str, kind: str, value: str, ttl: int = LOCAL_TTL) -> None:
        try:
            self.records[TableRecord.parse(name, kind, value, ttl)] = None
        except ValueError as error:
            self.note(f"the record {name} {value}", f"Add it under Local names: {error}.")

    def add_rule(
        self, lists: list[ListSetup], file: ListSetup, rule: str, comment: str = "", on: bool = True
    ) -> None:
        """Add a rule to a generated list file, and add that file to `lists` if it is missing."""
        try:
            if not rule.isprintable():
                raise ValueError("it is not one line of text")
            ListParser().parse(rule)
        except ValueError as error:
            return self.note(f"the rule {rule}", f"Rewrite it in {file.source}: {error}.")
        if not any(one.source == file.source for one in lists):
            lists.append(file)
        lines = self.rule_files.setdefault(file.source, [])
        lines += [f"# {printable(comment, 200)}"] if comment else []
        lines.append(rule if on else f"# off: {rule}")

    def add_subscription(self, lists: list[ListSetup], new: ListSetup, may_read: bool) -> None:
        """`may_read` says whether a path in `new` refers to a file on this machine."""
        source = new.source.strip()
        if not re.match("https?://|catalog:", source, re.IGNORECASE):
            path = Path(source.removeprefix("file://"))
            if not (may_read and path.is_absolute() and is_readable(path)):
                return self.note(f"the list {source}", "Copy that file here, and add it.")
            source = str(path)
        elif SIGN_IN.search(source):
            source, new.enabled = SIGN_IN.sub("", source), False
            self.note(f"the password of {source}", "Put it into the URL, and switch the list on.")
        try:
            values.list_source(source if source.isprintable() else "")
        except ValueError as error:
            return self.note(f"the list {source}", f"Add it by hand: {error}.")
        new.source, new.name = source, printable(new.name, 80)
        if not any((one.source, one.kind) == (source, new.kind) for one in lists):
            lists.append(new)

    def add_device(self, wanted_name: str, ids: Iterable[str]) -> str:
        """Add a device and return its name, or "" if it has no ids or no valid name.

        If an earlier device has one of the ids, the other ids are added to that device.
        """
        ids = list(dict.fromkeys(map(values.device_id, ids)))
        taken = {one: name for name, known in self.devices.items() for one in known}
        name = next((taken[one] for one in ids if one in taken), "")
        if not name:
            cleaned = " ".join(re.sub(r"[^\w '()-]+", " ", wanted_name).split())
            if not (ids and is_device_name(cleaned := cleaned[: LONGEST_NAME - 4].strip())):
                return ""
            name = _unused(cleaned, self.devices)
        self.devices.setdefault(name, []).extend(one for one in ids if one not in taken)
        return name

    def add_group(self, wanted_name: str, **keys: Any) -> tuple[str, GroupSetup]:
        cleaned = re.sub(r"\W+", "-", wanted_name.lower())[:40].strip("-")
        name = _unused(cleaned or "group", self.groups)
        self.groups[name] = GroupSetup(values={k.replace("_", "-"): v for k, v in keys.items()})
        return name, self.groups[name]

    def switch_blocking_off(self) -> None:
        for one in [*self.lists, *(one for group in self.groups.values() for one in group.lists)]:
            one.enabled = False
        self.warnings.append(
            f"Blocking was off in {self.product}, so every list is off. Switch them on under Lists."
        )


def _unused(wanted: str, names: Iterable[str]) -> str:
    taken = {name.lower() for name in names}
    candidates = [wanted, *(f"{wanted}-{number}" for number in range(2, len(taken) + 3))]
    return next(name for name in candidates if name.lower() not in taken)


def is_readable(path: Path) -> bool:
    try:
        return path.is_file() and os.access(path, os.R_OK)
    except (OSError, ValueError):
        return False
