"""Restoring one of our own backups."""

import json
import re
from collections.abc import Mapping
from pathlib import Path

from dnsrelay.config import backup, entries, values
from dnsrelay.config.document import SettingsDocument
from dnsrelay.config.file import DEFAULT_NAME, read_toml
from dnsrelay.config.household import read_groups
from dnsrelay.errors import UserError
from dnsrelay.importers.setup import SIGN_IN, ImportedSetup, is_readable
from dnsrelay.importers.writer import STATE_FOLDER
from dnsrelay.lists.compiling.text import editable_text
from dnsrelay.policy.commandrule import CommandRule

_PLAIN_NAME = re.compile(r"[^/\\:\0]*[^/\\:\0.]")
# Settings that name a file that is not in the backup, each with the settings that need that file.
_FILES_ELSEWHERE = {
    "cert": ("cert", "key", "tls-port", "https-port"),
    "key": ("cert", "key", "tls-port", "https-port"),
    "ca-file": ("ca-file",),
    "trust-anchor": ("trust-anchor",),
    "log-file": ("log-file",),
}
_DAMAGED = "the backup is damaged. Download it again."


def read(members: Mapping[str, bytes]) -> ImportedSetup:
    setup = ImportedSetup("a backup")
    try:
        manifest = json.loads(members[backup.MANIFEST])
        if manifest["format"] != backup.FORMAT or manifest["version"] not in (1, backup.VERSION):
            raise UserError(
                "the backup is from a newer dnsrelay, or another program. Upgrade first."
            )
        setup.commands = [CommandRule.checked(*fields) for fields in manifest["rules"]]
        settings = members[DEFAULT_NAME]
        for one in manifest.get("missing", []):
            if one["kind"] == "table":  # `_restore_lists` notes each missing list
                advice = "It was unreadable at the backup. Copy it here, and add it to hosts."
                setup.note(f"the table {one['file']}", advice)
    except (ValueError, KeyError, TypeError, RecursionError):
        raise UserError(_DAMAGED) from None
    read_groups(read_toml(settings, Path(DEFAULT_NAME)).get("group", {}), Path(), DEFAULT_NAME)
    document = SettingsDocument(editable_text(settings))
    try:
        for name in entries.as_list(document.get("hosts")):
            if not _copy(setup, members, name):
                raise UserError(_DAMAGED)
        _restore_lists(setup, members, document)
        _drop_what_is_elsewhere(setup, document)
    except (ValueError, KeyError, TypeError):
        raise UserError(_DAMAGED) from None
    if setup.commands:
        document.set((), "state-dir", STATE_FOLDER)
    else:
        document.unset("state-dir")
    setup.files[DEFAULT_NAME] = document.text.encode(errors="surrogateescape")
    return setup


def _copy(setup: ImportedSetup, members: Mapping[str, bytes], name: str) -> bool:
    if found := bool(_PLAIN_NAME.fullmatch(name)) and name in members:
        setup.files[name] = members[name]
    return found


def _restore_lists(
    setup: ImportedSetup, members: Mapping[str, bytes], document: SettingsDocument
) -> None:
    for entry in list(entries.list_entries(document)):
        source = entry.table["source"]
        if SIGN_IN.search(source):
            bare = entry.switched(on=False) | {"source": SIGN_IN.sub("", source)}
            entries.replace_list(document, entry, bare)
            setup.note(f"the password of {source}", "Put it into the URL, and switch the list on.")
        elif isinstance(values.list_source(source).source, Path):
            if not _copy(setup, members, source) and entry.enabled:
                entries.replace_list(document, entry, entry.switched(on=False))
                setup.note(f"the list {source}", "It is not in the backup, so it is switched off.")


def _drop_what_is_elsewhere(setup: ImportedSetup, document: SettingsDocument) -> None:
    if SIGN_IN.search(redis := document.get("redis") or ""):
        setup.note(f"redis {redis}", "Set it again, with its password.")
        document.unset("redis")
    for key, needing in _FILES_ELSEWHERE.items():
        for name in entries.as_list(document.get(key)):
            if not (Path(name).is_absolute() and is_readable(Path(name))):
                setup.note(f"{key} {name}", f"Copy that file here, and set {', '.join(needing)}.")
                for other in needing:
                    document.unset(other)
