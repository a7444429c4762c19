"""Reading the files that the user names, and noticing when they change."""

import os
import time
from pathlib import Path

from dnsrelay import limits
from dnsrelay.errors import UserError, explain, printable

_SETTLED_SECONDS = 0.3
_MOST_POLLS_UNSETTLED = 2


def read_file(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            data = file.read(min(size, limits.FILE_BYTES) + 1)
            if size < len(data):  # a pipe, or a file that is growing
                data += file.read(limits.FILE_BYTES)
    except OSError as error:
        raise UserError(
            f"cannot read {printable(str(path))}: {explain(error)}. "
            "Check the path, and that the relay's user may read it."
        ) from None
    except MemoryError:
        raise UserError(f"there is not enough memory to read {path}. Split it.") from None
    if len(data) > limits.FILE_BYTES:
        raise UserError(f"{path} is larger than {limits.FILE_BYTES // limits.MB} MB. Split it.")
    return data


class WatchedFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.name = printable(str(path))
        self._read: tuple[int, ...] | None = None
        self._unsettled = 0
        self._cannot_open = False
        self.problem = ""

    def _stamp(self) -> tuple[int, ...] | None:
        try:
            stat = self.path.stat()
        except OSError:
            return None
        return stat.st_mtime_ns, stat.st_ctime_ns, stat.st_size, stat.st_ino

    def _opens(self) -> bool:
        try:
            self.path.open("rb").close()
        except OSError:
            return False
        return True

    def read(self) -> bytes:
        self._read, self._unsettled = self._stamp(), 0
        try:
            data, self.problem, self._cannot_open = read_file(self.path), "", False
        except UserError as error:
            self.problem, self._cannot_open = str(error), not self._opens()
            raise
        return data

    def changed(self) -> bool:
        """Whether it is time to read again. A file being saved is given a moment."""
        stamp = self._stamp()
        if stamp == self._read:
            return self._cannot_open and self._opens()  # as when descriptors had run out
        self._unsettled += 1
        settled = stamp is not None and abs(time.time() - stamp[0] / 1e9) > _SETTLED_SECONDS
        return settled or self._unsettled > _MOST_POLLS_UNSETTLED

    @property
    def modified(self) -> float | None:
        return self._read[0] / 1e9 if self._read else None
