"""Making a backup: a zip file with the settings, their tables and list files, and the rules."""

import io
import json
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from dnsrelay.config import values
from dnsrelay.config.document import SettingsDocument
from dnsrelay.config.entries import as_list, list_entries, replace_list
from dnsrelay.config.file import DEFAULT_NAME
from dnsrelay.config.flags import Flags
from dnsrelay.config.settings import OPTIONS, Settings
from dnsrelay.policy.commandrule import CommandRule
from dnsrelay.storage import hangs
from dnsrelay.storage.userfiles import UnreadableError, read_file

VERSION = 2  # since version 2, a rule may have a layer
FORMAT = "dnsrelay-backup"
MANIFEST = "backup.json"


class _Members(dict[str, bytes]):
    """The contents of the archive's files, by name."""

    def __init__(self) -> None:
        self._names: dict[Path, str] = {}
        self.missing: dict[Path, dict[str, str]] = {}

    def add(self, path: Path, kind: str) -> str:
        """Add the file once. Return its name in the archive, or "" if it cannot be read."""
        if path not in self._names and path not in self.missing:
            name = path.name
            while name in self or name in (DEFAULT_NAME, MANIFEST, "state"):
                name = f"{len(self)}-{name}"
            try:
                if _is_pipe(path):
                    raise UnreadableError(path, "it is a pipe", "")
                self[name], self._names[path] = read_file(path), name
            except UnreadableError as error:
                self.missing[path] = {"kind": kind, "file": str(path), "reason": error.reason}
        return self._names.get(path, "")


def make_backup(
    document: SettingsDocument, flags: Flags, settings: Settings, rules: Sequence[CommandRule]
) -> bytes:
    """Return the zip file. This blocks, so call it from a thread.

    The settings file in the archive includes the values of the flags, and refers to the archive's
    own copies of the tables and lists. A file that cannot be read is left out, and the manifest
    lists it under `missing`.
    """
    _include_flags(document, flags, settings)
    members = _Members()
    if settings.hosts:
        names = [members.add(path, "table") for path in settings.hosts]
        document.set((), "hosts", list(filter(None, names)))
    folder = (settings.config or Path()).parent
    sources = [
        (entry, folder / source, members.add(folder / source, "list"))
        for entry in list_entries(document)
        if isinstance(source := values.list_source(entry.table["source"]).source, Path)
    ]
    for entry, path, name in sources:
        if not name and entry.table["source"] in members:
            name = str(path.absolute())  # a missing list must not refer to another file's copy
        written = entry.table | {"source": name} if isinstance(entry.written, dict) else name
        if name and written != entry.written:
            replace_list(document, entry, written)
    manifest = {
        "format": FORMAT,
        "version": VERSION if any(rule.layer for rule in rules) else 1,
        "rules": [rule.fields for rule in rules],
    }
    if members.missing:
        manifest["missing"] = list(members.missing.values())
    members[DEFAULT_NAME] = document.text.encode(errors="surrogateescape")
    members[MANIFEST] = json.dumps(manifest, indent=1).encode()
    output = io.BytesIO()
    with zipfile.ZipFile(output, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return output.getvalue()


def missing_files(document: SettingsDocument, settings: Settings) -> list[str]:
    """Return the tables and list files that a backup would lack now. This blocks."""
    folder = (settings.config or Path()).parent
    written = [values.list_source(one.table["source"]).source for one in list_entries(document)]
    paths = [*settings.hosts, *(folder / one for one in written if isinstance(one, Path))]
    paths += [spec.source for spec in settings.sources.lists if isinstance(spec.source, Path)]
    return [str(path) for path in dict.fromkeys(paths) if not _is_readable(path)]


def _is_readable(path: Path) -> bool:
    with suppress(OSError, hangs.HungError):
        if not _is_pipe(path):
            hangs.call(path, lambda: path.open("rb").close())
            return True
    return False


def _is_pipe(path: Path) -> bool:
    """A pipe must not be opened: that waits for its writer, and takes data from its reader."""
    with suppress(OSError, hangs.HungError):
        return hangs.call(path, path.is_fifo)
    return False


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
