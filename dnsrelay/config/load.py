"""Putting the settings together from flags, a file and the defaults."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dnsrelay.config import values
from dnsrelay.config.file import (
    DEFAULT_NAME,
    TABLE_NAME,
    is_properties,
    is_there,
    properties,
    read_toml,
)
from dnsrelay.config.flags import Flags
from dnsrelay.config.household import read_devices, read_groups, unknown_devices
from dnsrelay.config.options import parse_value, unknown_key
from dnsrelay.config.settings import OPTIONS, Settings
from dnsrelay.errors import UsageError, UserError, printable
from dnsrelay.lists.text import numbered_lines
from dnsrelay.problems import Kind, Problem
from dnsrelay.storage.userfiles import read_file

# For the container image, whose default must give way to the settings file, as a flag would not.
_DEFAULT_INTERFACES = "DNSRELAY_DEFAULT_INTERFACES"
_PROPERTY_KEYS = ["use-cache", "cache-limit-in-days", "remote-dns-server", "thread-pool-size"]


def load_settings(flags: Flags, folder: Path, content: bytes | None = None) -> Settings:
    """Relative paths in flags count from `folder`; those in a file, from that file's.

    `content` stands in for what the settings file holds.
    """
    try:
        chosen = {
            name: parse_value(f"--{name}", OPTIONS[name], value, folder)
            for name, value in flags.items()
        }
    except UserError as error:
        raise UsageError(str(error)) from None
    if "config" not in chosen and is_there(folder / DEFAULT_NAME):
        chosen["config"] = folder / DEFAULT_NAME
    notes: list[str] = []
    if "config" in chosen:
        chosen = _read_config(chosen["config"], content, notes) | chosen
    if "hosts" not in chosen and is_there(folder / TABLE_NAME):
        chosen["hosts"] = (folder / TABLE_NAME,)
    if not chosen.get("interface") and (default := os.environ.get(_DEFAULT_INTERFACES, "").split()):
        chosen["interface"] = parse_value(
            _DEFAULT_INTERFACES, OPTIONS["interface"], default, folder
        )
    fields = {name.replace("-", "_"): value for name, value in chosen.items()}
    problems = []
    if fields.get("dnssec"):
        fields["anchors"] = _read_anchors(fields.get("trust_anchor", ()))
    elif fields.get("trust_anchor"):
        cause = "The setting trust-anchor has no effect without dnssec."
        effect, cure = "No answer is validated.", "Turn dnssec on, or remove trust-anchor."
        problems.append(Problem(Kind.SETTINGS, "trust-anchor", cause, effect, cure))
    if not fields.get("leases"):
        problems += unknown_devices(fields.get("groups", ()), fields.get("devices", ()))
    settings = Settings(**fields, notes=tuple(notes), problems=tuple(problems))
    _check(settings)
    return settings


def _read_anchors(paths: Sequence[Path]) -> tuple[str, ...]:
    from dnsrelay.dnssec import anchors  # its libraries take time and memory

    found: list[str] = []
    for path in paths:
        try:
            lines = (line for _, line in numbered_lines(read_file(path)))
            found += anchors.as_text(anchors.parse_anchors("\n".join(lines)))
        except ValueError as error:
            raise UserError(
                f"cannot use the trust anchors in {path}: {printable(str(error))[:200]}. "
                "Give DS or DNSKEY records, as in a zone file."
            ) from None
    return tuple(found) or anchors.ROOT_ANCHORS


def _check(settings: Settings) -> None:
    if settings.min_ttl > settings.max_ttl:
        raise UserError("min-ttl is longer than max-ttl. Lower the one or raise the other.")
    for zone, _ in settings.forward:
        if zone in settings.local_zone:
            raise UserError(f"{zone} is given to both local-zone and forward. Keep one of them.")
    ports = [port for port in (settings.port, settings.tls_port, settings.https_port) if port]
    if len(ports) > 1 and not settings.cert:
        raise UserError("an encrypted listener needs a certificate. Add --cert and --key.")
    if len(set(ports)) < len(ports):
        raise UserError("port, tls-port and https-port must all differ.")


def _read_config(path: Path, content: bytes | None, notes: list[str]) -> dict[str, Any]:
    data = read_file(path) if content is None else content
    entries = _read_properties(data, path, notes) if is_properties(path) else read_toml(data, path)
    chosen: dict[str, Any] = {}
    known = [name for name in OPTIONS if name != "config"]
    chosen["devices"] = read_devices(entries.pop("device", {}), path)
    chosen["groups"] = read_groups(entries.pop("group", {}), path)
    for key, given in entries.items():
        if key not in known:
            other_keys = _PROPERTY_KEYS if is_properties(path) else ["group", "device"]
            raise unknown_key(path, key, known + other_keys)
        chosen[key] = parse_value(f"{path}: {key}", OPTIONS[key], given, path.parent)
    return chosen


def _read_properties(data: bytes, path: Path, notes: list[str]) -> dict[str, Any]:
    """A Java-style properties file, in our own keys."""
    entries: dict[str, Any] = {}
    for number, key, value in properties(data):
        try:
            if key == "use-cache":
                entries["no-cache"] = not values.switch(value)
            elif key == "cache-limit-in-days":
                entries["max-ttl"] = f"{values.number(0, 24000)(value)}d"
            elif key == "remote-dns-server":
                entries["upstream"] = re.split(r"[,\s]+", value)
            elif key == "thread-pool-size":
                notes.append(f"{path}: thread-pool-size is not needed; one thread serves all")
            else:
                entries[key] = value
        except ValueError as error:
            raise UserError(f"{path}:{number}: {key}: {printable(str(error))}") from None
    return entries
