"""Turning a set-up into a settings file, a table and lists."""

import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from dnsrelay.config import values
from dnsrelay.config.document import toml_header, toml_line, toml_value
from dnsrelay.config.entries import KINDS
from dnsrelay.config.file import DEFAULT_NAME, EDITABLE, TABLE_NAME
from dnsrelay.config.load import load_settings
from dnsrelay.config.network import is_self
from dnsrelay.config.settings import OPTIONS, Settings
from dnsrelay.errors import UserError, printable
from dnsrelay.importers.setup import ImportedSetup, ListSetup
from dnsrelay.lists.compiling.text import editable_text, with_text
from dnsrelay.platform import system
from dnsrelay.platform.addresses import own_interfaces
from dnsrelay.policy.rulefile import write_rules
from dnsrelay.storage.writing import create_files
from dnsrelay.upstream.address import UpstreamAddress

STATE_FOLDER = "state"
_WIDTH = 100


def write_setup(setup: ImportedSetup, folder: Path) -> list[str]:
    """Write the files and return their names. If this raises UserError, no file was written."""
    files = dict(setup.files)
    if DEFAULT_NAME not in files:
        _drop_what_would_not_start(setup)
        files[DEFAULT_NAME] = _encoded(_settings_lines(setup))
        files[TABLE_NAME] = _encoded(["# Local names", *(one.line for one in setup.records)])
        files |= {name: _encoded(lines) for name, lines in setup.rule_files.items()}
    notes = "".join(f"{line}\n" for line in _note_lines(setup))
    files[DEFAULT_NAME] = with_text(files[DEFAULT_NAME], editable_text(files[DEFAULT_NAME]) + notes)
    load_settings({"config": DEFAULT_NAME}, folder, files[DEFAULT_NAME])

    state = folder / STATE_FOLDER
    if setup.commands and state.exists():
        raise UserError(f"{state} is there already. Name another folder with --into.")
    create_files(folder, files)
    if setup.commands:
        system.make_private_dir(state)
        write_rules(state / "rules.db", setup.commands)
    return list(files)


def _encoded(lines: Iterator[str] | Sequence[str]) -> bytes:
    return "".join(f"{line}\n" for line in lines).encode()


def _drop_what_would_not_start(setup: ImportedSetup) -> None:
    own = own_interfaces()
    relay = Settings(port=setup.values.get("port", 53), interface=tuple(setup.get("interface")))
    for key in ("upstream", "fallback", "forward"):
        for text in setup.get(key):
            spec = values.forward(text)[1] if key == "forward" else UpstreamAddress.parse(text)
            if is_self(spec, relay, own):
                del setup.repeated[key][text]
                setup.note(f"{key} {text}", "That would be the relay itself. Name another server.")
    forwarded = {values.forward(text)[0] for text in setup.get("forward")}
    for zone in setup.get("local-zone"):
        if values.zone(zone) in forwarded:
            del setup.repeated["local-zone"][zone]
    shortest = values.duration(str(setup.values.get("min-ttl", 0)))
    if shortest > values.duration(str(setup.values.get("max-ttl", relay.max_ttl))):
        setup.values["max-ttl"] = shortest
    if relay.port == 53 and "0.0.0.0" in relay.interface and system.resolved_holds_port_53():
        advice = "systemd-resolved uses port 53 here. Set interface to this machine's addresses."
        setup.note("listening on every address", advice)


def _settings_lines(setup: ImportedSetup) -> Iterator[str]:
    yield from [f"# dnsrelay's settings, imported from {setup.product}.", EDITABLE, ""]
    repeated = {key: list(items) for key, items in setup.repeated.items() if items}
    repeated["hosts"] = [TABLE_NAME, *setup.get("hosts")]
    for key in OPTIONS:
        if key in repeated:
            yield from _array_lines(key, [(item, "") for item in repeated[key]])
        elif key in setup.values:
            yield toml_line(key, setup.values[key])
    yield '# web = "0.0.0.0:8053"   # to reach the dashboard from other devices'
    yield from _list_lines(setup.lists, before=[""])
    for name, ids in setup.devices.items():
        yield from ["", toml_header(("device", name)), toml_line("ids", ids)]
    for name, group in setup.groups.items():
        yield from ["", toml_header(("group", name))]
        yield from _array_lines("clients", [(one, "") for one in dict.fromkeys(group.clients)])
        yield from _list_lines(group.lists)
        yield from (toml_line(key, value) for key, value in group.values.items())


def _list_lines(lists: list[ListSetup], before: Sequence[str] = ()) -> Iterator[str]:
    for kind in KINDS:
        if entries := [(_written(one), one.comment) for one in lists if one.kind == kind]:
            yield from [*before, *_array_lines(kind, entries)]


def _written(entry: ListSetup) -> Any:
    more = {"exact": entry.exact, "name": entry.name}
    table = {key: value for key, value in more.items() if value}
    table |= {} if entry.enabled else {"enabled": False}
    return {"source": entry.source} | table if table else entry.source


def _array_lines(key: str, items: list[tuple[Any, str]]) -> list[str]:
    """Format a TOML array. Each item is a value and its comment, which may be empty."""
    line = toml_line(key, [item for item, _ in items[:_WIDTH]])
    if len(line) <= _WIDTH and not any(comment for _, comment in items):
        return [line]
    lines = [
        f"    {toml_value(item)}," + (f"  # {printable(comment, 200)}" if comment else "")
        for item, comment in items
    ]
    return [f"{key} = [", *lines, "]"]


def _note_lines(setup: ImportedSetup) -> Iterator[str]:
    def comment(text: str, indent: str) -> list[str]:
        return textwrap.wrap(
            text,
            _WIDTH,
            initial_indent=indent,
            subsequent_indent="#".ljust(len(indent)),
            break_long_words=False,
            break_on_hyphens=False,
        )

    for warning in setup.warnings:
        yield from ["", *comment(f"WARNING: {warning}", "# ")]
    if setup.notes:
        yield from ["", "# What did not carry over as it was:"]
    for note in setup.notes:
        yield from comment(note.item, "# - ") + comment(note.advice, "#     ")
