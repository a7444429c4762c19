"""A log file that the relay rotates, or that logrotate moves or truncates."""

import os
import stat
import time
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from dnsrelay.errors import UserError, explain
from dnsrelay.limits import MB

_ROTATE_BYTES = 10 * MB
_ROTATED_FILES = 5
# A rotation request this soon after the file was moved is ignored. It is logrotate's signal to
# reopen the file, and the relay has already done that.
_SECONDS_AFTER_A_MOVE = 60


class RotatedFile:
    """A log file that rotates by size or on request, and is reopened if it is moved."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._rotation_wanted = False
        self._moved = float("-inf")
        self._largest = _ROTATE_BYTES
        try:
            self._file = self._open()
        except OSError as error:
            raise UserError(
                f"cannot write the log to {path}: {explain(error)}. "
                "Name a file in a folder that exists and may be written to."
            ) from None

    def _open(self) -> BinaryIO:
        # Without append mode, a write after truncation would pad the file with zeros.
        return open(self._path, "ab", 0, opener=lambda path, flags: os.open(path, flags, 0o600))

    def rotate_soon(self) -> None:
        self._rotation_wanted = True

    def __call__(self, data: bytes) -> None:
        if self._file.closed:  # a rotation failed half-way
            self._file = self._open()
        with suppress(OSError):  # on failure, keep writing to the open file
            self._follow_move()
        current = os.fstat(self._file.fileno())
        wanted, self._rotation_wanted = self._rotation_wanted, False
        wanted = wanted and time.monotonic() - self._moved > _SECONDS_AFTER_A_MOVE
        if stat.S_ISREG(current.st_mode) and current.st_size >= (1 if wanted else self._largest):
            self._rotate(current.st_size)
        self._file.write(data)

    def _follow_move(self) -> None:
        with suppress(FileNotFoundError):
            if os.path.samestat(self._path.stat(), os.fstat(self._file.fileno())):
                return
        old, self._file, self._moved = self._file, self._open(), time.monotonic()
        old.close()

    def _rotate(self, size: int) -> None:
        self._largest = size + _ROTATE_BYTES  # if rotation fails, try again at this size
        if not (os.access(self._path.parent, os.W_OK) and os.access(self._path, os.W_OK)):
            return
        self._file.close()  # Windows cannot rename a file that any process has open
        with suppress(OSError):
            newest = self._path.replace(f"{self._path}.0")
            for number in reversed(range(1, _ROTATED_FILES)):
                with suppress(FileNotFoundError):
                    os.replace(f"{self._path}.{number}", f"{self._path}.{number + 1}")
            newest.replace(f"{self._path}.1")
            self._largest = _ROTATE_BYTES
        self._file = self._open()
