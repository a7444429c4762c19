"""The recent edits of the settings file and the tables, kept so that they can be undone."""

import hashlib
import io
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from dnsrelay.errors import UserError
from dnsrelay.storage import files
from dnsrelay.storage.userfiles import read_file

VERSION = 2  # version 1 has only one step, whose id is its digest
_FORMAT = "previous"
_MAX_STEPS = 20
_MAX_OLDER_BYTES = 8_000_000  # the newest step is kept whatever its size


class Change(NamedTuple):
    """An edit that was made to a file, as it is reported to the user."""

    id: str
    summary: str
    time: float
    file: str


class UndoStep(NamedTuple):
    """A change, with what is needed to undo it."""

    change: Change
    digest: str  # of the file's content after the change
    moved_rules: bool
    undoes: str  # the id of the change that this step undid, if any
    earlier: bytes  # the file's content before the change

    @property
    def edit_id(self) -> str:
        """The key under which rules.db records the rules that moved."""
        return f"{self.change.id} {self.change.time}"


class UndoLog:
    """A snapshot of the state folder's file `previous`. Its methods block.

    A step is recorded before its file is written. Whether a step can be undone is therefore decided
    by comparing digests with the files, which also notices edits that were made by hand.
    """

    def __init__(self, path: Path, editable: Collection[Path | None]) -> None:
        self._path = path
        self._editable = editable
        self._digests: dict[str, str] = {}
        self.steps = _read(path)  # the newest first
        if self.steps and self._current(self.steps[0].change.file) == digest(self.steps[0].earlier):
            del self.steps[0]  # its file was never written

    def last(self) -> UndoStep | None:
        """Return the newest step, which may be an undo, unless its file has been edited since."""
        return next(filter(self._is_current, self.steps[:1]), None)

    def undoable(self) -> list[UndoStep]:
        """Return the steps that can be undone one after another, the newest first."""
        found: list[UndoStep] = []
        expected: dict[str, str] = {}
        for step in self._in_effect():
            file = step.change.file
            if step.digest == expected.get(file, self._current(file)):
                found.append(step)
                expected[file] = digest(step.earlier)
            else:
                expected[file] = ""  # the older steps would lose an edit that was made by hand
        return found

    def find(self, change_id: str) -> UndoStep | None:
        """Return the step with this id if it can be undone now. Without an id, return `last`."""
        if (last := self.last()) and change_id in ("", last.change.id):
            return last
        newest = {step.change.file: step for step in reversed(self.undoable())}
        return next((step for step in newest.values() if step.change.id == change_id), None)

    def record(self, step: UndoStep) -> bool:
        """Store a new step, and return whether that worked."""
        kept, size = set(), 0
        # An undo drops no older step, because the user may be on the way back to that step.
        for count, older in enumerate(self._in_effect(), 2):
            size += len(older.earlier)
            if step.undoes or (count <= _MAX_STEPS and size <= _MAX_OLDER_BYTES):
                kept.add(older.change.id)
        if self.steps and self.steps[0].undoes:  # needed for a redo if the new step's write fails
            kept |= {self.steps[0].change.id, self.steps[0].undoes}
        steps = [step, *(older for older in self.steps if older.change.id in kept)]
        header = {"steps": [[*one[:-1], len(one.earlier)] for one in steps]}
        content = b"".join(one.earlier for one in steps)
        return files.write(self._path, _FORMAT, VERSION, header, content)

    def _in_effect(self) -> list[UndoStep]:
        undone = {step.undoes for step in self.steps}
        return [step for step in self.steps if not step.undoes and step.change.id not in undone]

    def _is_current(self, step: UndoStep) -> bool:
        return step.digest == self._current(step.change.file)

    def _current(self, file: str) -> str:
        """Return the digest of a file, or "" if it cannot be read or is no longer in use."""
        if file not in self._digests:
            self._digests[file] = ""
            if Path(file) in self._editable:
                with suppress(UserError):
                    self._digests[file] = digest(read_file(Path(file)))
        return self._digests[file]


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _read(path: Path) -> list[UndoStep]:
    stored = None
    with suppress(OSError), path.open("rb") as file:
        line, content = file.readline(), file.read()
        for version in (VERSION, 1):
            with suppress(ValueError):
                stored = stored or (files.unpack(line, content, _FORMAT, version), content)
    # `files.read` logs why a file is unusable, and sets it aside.
    if not (stored := stored or files.read(path, _FORMAT, VERSION)):
        return []
    header, content = stored
    if header["version"] == 1:
        change = Change(*header["change"])
        return [UndoStep(change, change.id, header.get("moved_rules", False), "", content)]
    contents = io.BytesIO(content)
    return [
        UndoStep(Change(*change), after, moved_rules, undoes, contents.read(size))
        for change, after, moved_rules, undoes, size in header["steps"]
    ]
