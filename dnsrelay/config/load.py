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
    file_exists,
    is_properties,
    properties,
    read_toml,
)
from dnsrelay.config.flags import Flags
from dnsrelay.config.household import read_devices, read_groups, unknown_devices
from dnsrelay.config.options import parse_value, unknown_key
from dnsrelay.config.settings import OPTIONS, Settings
from dnsrelay.errors import UsageError, UserError, WarningLine, printable
from dnsrelay.problems import Problem, ProblemKind
from dnsrelay.storage.userfiles import read_file

# The container image sets its default with this variable. A flag would override the settings file.
_DEFAULT_INTERFACES = "DNSRELAY_DEFAULT_INTERFACES"
_TABLES = {"device": read_devices, "group": read_groups}
_PROPERTY_KEYS = ["use-cache", "cache-limit-in-days", "remote-dns-server", "thread-pool-size"]


def load_settings(
    flags: Flags, folder: Path, content: bytes | None = None, embedded: bool = False
) -> Settings:
    """Combine the flags, the settings file and the defaults.

    Paths in flags are relative to `folder`. Paths in a settings file are relative to that file's
    folder. If `content` is given, it is used as the content of the settings file.

    A relay that is `embedded` in a program looks for no default files, and by default has no
    dashboard or history.
    """
    try:
        chosen = _read_flags(flags, folder, embedded)
    except UserError as error:
        raise UsageError(str(error)) from None
    if "config" not in chosen and not embedded and file_exists(folder / DEFAULT_NAME):
        chosen["config"] = folder / DEFAULT_NAME
    notes: list[str] = []
    if "config" in chosen:
        chosen = _read_config(chosen["config"], content, notes) | chosen
    if embedded:
        if chosen.pop("log-file", None):
            notes.append(WarningLine("log-file is ignored: the program decides where its log goes"))
        chosen = {"web": "off"} | ({} if "state-dir" in chosen else {"history-days": 0}) | chosen
    else:
        _add_defaults(chosen, folder)
    fields = {name.replace("-", "_"): value for name, value in chosen.items()}
    problems = []
    if fields.get("dnssec"):
        fields["anchors"] = load_anchors(fields.get("trust_anchor", ()))
    elif fields.get("trust_anchor"):
        cause = "The setting trust-anchor has no effect without dnssec."
        effect, cure = "No answer is validated.", "Turn dnssec on, or remove trust-anchor."
        problems.append(Problem(ProblemKind.SETTINGS, "trust-anchor", cause, effect, cure))
    if not fields.get("leases"):
        problems += unknown_devices(fields.get("groups", ()), fields.get("devices", ()))
    settings = Settings(**fields, notes=tuple(notes), problems=tuple(problems))
    _check(settings)
    return settings


def _read_flags(flags: Flags, folder: Path, embedded: bool) -> dict[str, Any]:
    chosen: dict[str, Any] = {}
    for name, value in flags.items():
        if name in _TABLES:  # only a program can give these
            chosen[f"{name}s"] = _TABLES[name](value, folder, "the keyword arguments")
        elif embedded and name == "port" and value in (0, "0"):
            chosen[name] = 0
        else:
            chosen[name] = parse_value(f"--{name}", OPTIONS[name], value, folder)
    return chosen


def _add_defaults(chosen: dict[str, Any], folder: Path) -> None:
    if "hosts" not in chosen and file_exists(folder / TABLE_NAME):
        chosen["hosts"] = (folder / TABLE_NAME,)
    if not chosen.get("interface") and (default := os.environ.get(_DEFAULT_INTERFACES, "").split()):
        chosen["interface"] = parse_value(
            _DEFAULT_INTERFACES, OPTIONS["interface"], default, folder
        )


def load_anchors(paths: Sequence[Path]) -> tuple[str, ...]:
    from dnsrelay.resolvers.validator import read_anchors  # its libraries are slow and large

    return read_anchors(paths)


def _check(settings: Settings) -> None:
    if settings.min_ttl > settings.max_ttl:
        raise UserError("min-ttl is longer than max-ttl. Lower min-ttl or raise max-ttl.")
    for zone, _ in settings.forward:
        if zone in settings.local_zone:
            raise UserError(f"{zone} is given to both local-zone and forward. Keep one of them.")
    ports = [port for port in (settings.port, settings.tls_port, settings.https_port) if port]
    if (settings.tls_port or settings.https_port) and not settings.cert:
        raise UserError("an encrypted listener needs a certificate. Add --cert and --key.")
    if len(set(ports)) < len(ports):
        raise UserError("port, tls-port and https-port must all differ.")


def _read_config(path: Path, content: bytes | None, notes: list[str]) -> dict[str, Any]:
    data = read_file(path) if content is None else content
    entries = _read_properties(data, path, notes) if is_properties(path) else read_toml(data, path)
    chosen: dict[str, Any] = {}
    known = [name for name in OPTIONS if name != "config"]
    chosen["devices"] = read_devices(entries.pop("device", {}), path.parent, str(path))
    chosen["groups"] = read_groups(entries.pop("group", {}), path.parent, str(path))
    for key, given in entries.items():
        if key not in known:
            other_keys = _PROPERTY_KEYS if is_properties(path) else ["group", "device"]
            raise unknown_key(path, key, known + other_keys)
        chosen[key] = parse_value(f"{path}: {key}", OPTIONS[key], given, path.parent)
    return chosen


def _read_properties(data: bytes, path: Path, notes: list[str]) -> dict[str, Any]:
    """Read a Java-style properties file, and translate its keys to the names of our settings."""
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
