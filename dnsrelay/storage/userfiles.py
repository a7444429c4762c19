"""Reading the files that the user names, and noticing when they change."""

import os
import stat
import threading
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

from dnsrelay import limits
from dnsrelay.errors import UserError, explain, printable
from dnsrelay.storage import hangs

_SETTLED_SECONDS = 0.3
_MAX_POLLS_UNSETTLED = 2


class UnreadableError(UserError):
    """A file cannot be read. `reason` is a short phrase, and `cure` is a whole sentence."""

    def __init__(self, path: Path, reason: str, cure: str) -> None:
        super().__init__(f"cannot read {printable(str(path))}: {reason}. {cure}")
        self.reason, self.cure = reason, cure


class HungFileError(UnreadableError):
    def __init__(self, path: Path) -> None:
        cure = "Check the disk or network share that holds the file."
        super().__init__(path, "its disk does not answer", cure)


def read_file(path: Path) -> bytes:
    """Read a whole file. Raises UnreadableError.

    This blocks, but gives up after some seconds if the disk hangs.
    """
    try:
        return _read_or_hang(path)
    except hangs.HungError:
        raise HungFileError(path) from None


def _read_or_hang(path: Path) -> bytes:
    try:
        found = hangs.call(path, path.stat)
        in_main_thread = threading.current_thread() is threading.main_thread()
        if in_main_thread and not stat.S_ISREG(found.st_mode):
            data = _read(path)  # a pipe that was given to a command may be slow
        else:
            # The key includes the inode, so that a file that replaces a hung file can be read.
            key = path, found.st_dev, found.st_ino
            seconds = min(found.st_size, limits.FILE_BYTES) / hangs.SLOW_DISK_BYTES_PER_SECOND
            data = hangs.call(key, partial(_read, path), seconds)
    except OSError as error:
        cure = "Check the path, and that the relay's user may read it."
        raise UnreadableError(path, explain(error), cure) from None
    except MemoryError:
        raise UnreadableError(path, "there is not enough memory", "Split it.") from None
    if len(data) > limits.FILE_BYTES:
        reason = f"it is larger than {limits.FILE_BYTES // limits.MB} MB"
        raise UnreadableError(path, reason, "Split it.")
    return data


def _read(path: Path) -> bytes:
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        data = file.read(min(size, limits.FILE_BYTES) + 1)
        if size < len(data):  # a pipe, or a file that is growing
            data += file.read(limits.FILE_BYTES)
    return data


class WatchedFile:
    """A file that is read again when it changes.

    `read` and `changed` block, so call them from a thread. A `Watcher` calls `changed` for the
    event loop, which may use every other attribute.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.name = printable(str(path))
        self.due = False  # the last result of `changed`; reading the file resets it
        self._read: tuple[int, ...] | None = None
        self._unsettled = 0
        self._cannot_open = False
        self._hung_read: threading.Thread | None = None
        self._problem = ""

    def _stamp(self) -> tuple[int, ...] | None:
        try:
            found = self.path.stat()
        except OSError:
            return None
        return found.st_mtime_ns, found.st_ctime_ns, found.st_size, found.st_ino

    def _opens(self) -> bool:
        with suppress(OSError):
            self.path.open("rb").close()
            return True
        return False

    def read(self) -> bytes:
        """Read the file. Raises UnreadableError, and stores the error's text in `problem`."""
        self._unsettled, self._cannot_open, self._hung_read = 0, False, None
        try:
            self._read = hangs.call(self.path, self._stamp)
            self.due = False
            try:
                data = _read_or_hang(self.path)
            except UnreadableError as error:
                self._problem = str(error)
                self._cannot_open = not hangs.call(self.path, self._opens)
                raise
        except hangs.HungError as error:
            self.due, self._hung_read = False, error.thread
            self._problem = str(HungFileError(self.path))
            raise HungFileError(self.path) from None
        self._problem = ""
        return data

    def changed(self) -> bool:
        """Whether the file should be read again. This is false while it is still being saved."""
        self.due = not self.hung and self._changed()
        return self.due

    def _changed(self) -> bool:
        stamp = self._stamp()
        if stamp == self._read:
            self._unsettled = 0
            if hung_read := self._hung_read:
                return not hung_read.is_alive()
            return self._cannot_open and self._opens()  # for example, descriptors had run out
        self._unsettled += 1
        settled = stamp is not None and abs(time.time() - stamp[0] / 1e9) > _SETTLED_SECONDS
        return settled or self._unsettled > _MAX_POLLS_UNSETTLED

    @property
    def being_saved(self) -> bool:
        return self._unsettled > 0 and not self.due

    @property
    def hung(self) -> bool:
        """Whether even a `stat` of the file has gone unanswered for some seconds."""
        return hangs.is_hung(self.path)

    @property
    def problem(self) -> str:
        return str(HungFileError(self.path)) if self.hung else self._problem

    @problem.setter
    def problem(self, text: str) -> None:
        self._problem = text

    @property
    def modified(self) -> float | None:
        return self._read[0] / 1e9 if self._read else None
