"""Detecting the format of a file, and passing the file to the right importer."""

import re
from pathlib import Path

from dnsrelay.config.backup import MANIFEST
from dnsrelay.errors import UserError, printable
from dnsrelay.importers import archive, backup
from dnsrelay.importers.adguard import reader as adguard
from dnsrelay.importers.dnsmasq import reader as dnsmasq
from dnsrelay.importers.pihole import gravity
from dnsrelay.importers.pihole import reader as pihole
from dnsrelay.importers.setup import ImportedSetup, is_readable
from dnsrelay.lists.compiling.text import editable_text, is_binary
from dnsrelay.storage.userfiles import read_file

_SQLITE = b"SQLite format 3\0"
_PIHOLE_TOML = re.compile(r"^\s*\[dns[].]", re.MULTILINE)
_ADGUARD_YAML = re.compile(r"^(schema_version|dns|coredns|filters|user_rules):", re.MULTILINE)
_UNKNOWN = (
    "it is not a Teleporter archive, pihole.toml, gravity.db, AdGuardHome.yaml, dnsmasq.conf or "
    "a backup of dnsrelay."
)


def read_setup(path: Path) -> ImportedSetup:
    is_database = _is_database(path)
    data = b"" if is_database else read_file(path)  # gravity.db may be very large
    try:
        return pihole.from_database(gravity.tables_of(path)) if is_database else _read(data, path)
    except UserError as error:
        raise UserError(f"cannot import {printable(str(path))}: {error}") from None


def _is_database(path: Path) -> bool:
    if not is_readable(path):
        return False
    with path.open("rb") as file:
        return file.read(len(_SQLITE)) == _SQLITE


def _read(data: bytes, path: Path) -> ImportedSetup:
    if data.startswith((archive.GZIP, archive.ZIP)):
        return _from_archive(archive.read_archive(data))
    text = "" if is_binary(data) else editable_text(data)
    if _PIHOLE_TOML.search(text):
        return pihole.from_toml(data)
    if _ADGUARD_YAML.search(text):
        return adguard.read(data, path.absolute().parent)
    if text and dnsmasq.recognises(data):
        return dnsmasq.read(data, path.absolute())
    raise UserError(_UNKNOWN)


def _from_archive(members: dict[str, bytes]) -> ImportedSetup:
    # The user may have unpacked the archive and then packed the resulting folder.
    members = {name: data for name, data in members.items() if not name.startswith("__MACOSX")}
    for marker in (MANIFEST, "etc/pihole/pihole.toml", *pihole.VERSION_5_MEMBERS):
        for name in members:
            if f"/{name}".endswith(f"/{marker}"):
                folder = name.removesuffix(marker)
                inside = {other.removeprefix(folder): data for other, data in members.items()}
                if marker == MANIFEST:
                    return backup.read(inside)
                is_version_6 = marker.endswith(".toml")
                return (pihole.from_version_6 if is_version_6 else pihole.from_version_5)(inside)
    raise UserError(_UNKNOWN)
