"""Making a backup: a zip file with the settings, their tables and list files, and the rules."""

import io
import json
import zipfile
from collections.abc import Sequence
from pathlib import Path

from dnsrelay.config import values
from dnsrelay.config.document import SettingsDocument
from dnsrelay.config.entries import as_list, list_entries, replace_list
from dnsrelay.config.file import DEFAULT_NAME
from dnsrelay.config.flags import Flags
from dnsrelay.config.settings import OPTIONS, Settings
from dnsrelay.policy.commandrule import CommandRule
from dnsrelay.storage.userfiles import read_file

VERSION = 2  # since version 2, a rule may have a layer
FORMAT = "dnsrelay-backup"
MANIFEST = "backup.json"


class _Members(dict[str, bytes]):
    """The contents of the archive's files, by name."""

    def __init__(self) -> None:
        self._names: dict[Path, str] = {}

    def add(self, path: Path) -> str:
        """Add the file, unless it was added before. Returns its name in the archive."""
        if path not in self._names:
            name = path.name
            while name in self or name in (DEFAULT_NAME, MANIFEST, "state"):
                name = f"{len(self)}-{name}"
            self[name], self._names[path] = read_file(path), name
        return self._names[path]


def make_backup(
    document: SettingsDocument, flags: Flags, settings: Settings, rules: Sequence[CommandRule]
) -> bytes:
    """Return the zip file. This blocks, so call it from a thread.

    The settings file in the archive includes the values of the flags, and refers to the archive's
    own copies of the tables and lists.
    """
    _include_flags(document, flags, settings)
    members = _Members()
    if settings.hosts:
        document.set((), "hosts", [members.add(path) for path in settings.hosts])
    folder = (settings.config or Path()).parent
    for entry in list(list_entries(document)):
        source = values.list_source(entry.table["source"]).source
        if isinstance(source, Path) and (folder / source).is_file():
            name = members.add(folder / source)
            written = entry.table | {"source": name} if isinstance(entry.written, dict) else name
            if written != entry.written:
                replace_list(document, entry, written)
    manifest = {
        "format": FORMAT,
        "version": VERSION if any(rule.layer for rule in rules) else 1,
        "rules": [rule.fields for rule in rules],
    }
    members[DEFAULT_NAME] = document.text.encode(errors="surrogateescape")
    members[MANIFEST] = json.dumps(manifest, indent=1).encode()
    output = io.BytesIO()
    with zipfile.ZipFile(output, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return output.getvalue()


def _include_flags(document: SettingsDocument, flags: Flags, settings: Settings) -> None:
    for key, typed in flags.items():
        if key in ("config", "state-dir"):
            continue
        parsed = getattr(settings, key.replace("-", "_"), None)  # None for `device` and `group`
        # A list has its path in `source`.
        sources = [getattr(one, "source", one) for one in as_list(parsed)]
        if any(isinstance(source, Path) for source in sources):
            pairs = zip(sources, as_list(typed), strict=True)
            typed = [str(source) if isinstance(source, Path) else text for source, text in pairs]
            typed = typed if OPTIONS[key].repeats else typed[0]
        document.set((), key, typed)
