"""Putting the settings together from flags, a file and the defaults."""

import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dnsrelay.config import values
from dnsrelay.config.flags import Flags
from dnsrelay.config.settings import OPTIONS, Option, Settings
from dnsrelay.errors import Problem, UserError, printable, suggestion
from dnsrelay.lists.spec import ListSpec
from dnsrelay.lists.text import decode, numbered_lines
from dnsrelay.policy.groups import Group, Period
from dnsrelay.storage.userfiles import read_file
from dnsrelay.wire.addresses import Network

_PROPERTY = re.compile(r"([^\s=:]+)\s*[=:]?\s*(.*)")
_GROUP_OPTIONS = {
    "clients": OPTIONS["allow-client"],
    "blacklist": OPTIONS["blacklist"],
    "allowlist": OPTIONS["allowlist"],
    "schedule": Option("", Period.parse, "PERIOD", repeats=True),
}
_PROPERTY_KEYS = ["use-cache", "cache-limit-in-days", "remote-dns-server", "thread-pool-size"]


def load_settings(flags: Flags, folder: Path) -> Settings:
    """Relative paths in flags count from `folder`; those in a file, from that file's."""
    chosen = {
        name: _value(f"--{name}", OPTIONS[name], value, folder) for name, value in flags.items()
    }
    if "config" not in chosen and _is_there(folder / "dnsrelay.toml"):
        chosen["config"] = folder / "dnsrelay.toml"
    notes: list[str] = []
    if "config" in chosen:
        chosen = _read_config(chosen["config"], notes) | chosen
    if "hosts" not in chosen and _is_there(folder / "dnsrelay.txt"):
        chosen["hosts"] = (folder / "dnsrelay.txt",)
    fields = {name.replace("-", "_"): value for name, value in chosen.items()}
    if fields.get("dnssec"):
        fields["anchors"] = _read_anchors(fields.get("trust_anchor", ()))
    elif fields.get("trust_anchor"):
        notes.append(Problem("trust-anchor has no effect without dnssec"))
    settings = Settings(**fields, notes=tuple(notes))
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


def _is_there(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:
        return False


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


def _value(where: str, option: Option, given: Any, folder: Path) -> Any:
    items = given if isinstance(given, list) and option.repeats else [given]
    parsed = []
    for item in items:
        try:
            parsed.append(_item(option, item, folder))
        except ValueError as error:
            raise UserError(f"{where}: {printable(str(error))}") from None
    return tuple(parsed) if option.repeats else parsed[0]


def _item(option: Option, item: object, folder: Path) -> Any:
    if isinstance(item, dict) and option.parse is values.list_source:
        value: Any = values.list_table(item)
    elif isinstance(item, str | int | float):
        value = option.parse(str(item))
    else:
        raise ValueError(f"it takes one {option.value or 'true or false'}")
    if isinstance(value, ListSpec) and isinstance(value.source, Path):
        return value._replace(source=folder / value.source)
    return folder / value if isinstance(value, Path) else value


def _read_config(path: Path, notes: list[str]) -> dict[str, Any]:
    data = read_file(path)
    if path.suffix.lower() == ".properties":
        entries = _read_properties(data, path, notes)
    else:
        entries = _read_toml(data, path)
    chosen: dict[str, Any] = {}
    known = [name for name in OPTIONS if name != "config"]
    if "group" in entries:
        chosen["groups"] = _read_groups(entries.pop("group"), path)
    for key, given in entries.items():
        if key not in known:
            other_keys = _PROPERTY_KEYS if path.suffix.lower() == ".properties" else ["group"]
            raise _unknown(path, key, known + other_keys)
        chosen[key] = _value(f"{path}: {key}", OPTIONS[key], given, path.parent)
    return chosen


def _read_groups(tables: Any, path: Path) -> tuple[Group, ...]:
    if not isinstance(tables, dict) or not all(isinstance(t, dict) for t in tables.values()):
        raise UserError(f"{path}: write each group as a table with a name, such as [group.kids]")
    groups = []
    owners: dict[Network, str] = {}
    for name, table in tables.items():
        where = f"{path}: [group.{printable(name)}]"
        if not re.fullmatch(r"\w[\w-]*", name):
            raise UserError(f"{where}: a group's name may have letters, digits, - and _ only")
        fields = {}
        for key, given in table.items():
            if key not in _GROUP_OPTIONS:
                raise _unknown(where, key, list(_GROUP_OPTIONS))
            fields[key] = _value(f"{where} {key}", _GROUP_OPTIONS[key], given, path.parent)
        if not fields.get("clients"):
            raise UserError(f'{where} has no clients. Add a line: clients = ["192.168.1.20"]')
        for network in fields["clients"]:
            if owners.setdefault(network, name) != name:
                raise UserError(f"{where}: {network} is in {owners[network]} too. Keep it in one.")
        groups.append(Group(name, **fields))
    return tuple(groups)


def _unknown(where: Path | str, key: str, known: list[str]) -> UserError:
    hint = suggestion(key.lower(), known) or ". docs/settings.md lists the keys."
    return UserError(f"{where}: unknown setting {key!r}{hint}")


def _read_toml(data: bytes, path: Path) -> dict[str, Any]:
    text = decode(data).removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    try:
        return tomllib.loads(text.rstrip("\x1a"))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        cure = "Put text in quotes, and a Windows path in 'single' ones."
        if "\xa0" in text:
            cure = "It has no-break spaces, as from a web page: type plain ones."
        raise UserError(f"{path} is not valid TOML: {printable(str(error))}. {cure}") from None


def _read_properties(data: bytes, path: Path, notes: list[str]) -> dict[str, Any]:
    """A Java-style properties file, in our own keys."""
    entries: dict[str, Any] = {}
    for number, line in numbered_lines(data):
        if line[0] in "#!;":
            continue
        match = _PROPERTY.fullmatch(line)
        key, value = (match[1].lower(), match[2]) if match else (line, "")
        value = re.sub(r"\s+#.*", "", value).replace("\\:", ":").strip("\"'")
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
