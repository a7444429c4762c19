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
# A request this soon after a move is the mover's signal to reopen, and that is done already.
_SECONDS_AFTER_A_MOVE = 60


class RotatedFile:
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
        # Appending, or a truncated file would be filled with zeros up to our old place.
        return open(self._path, "ab", 0, opener=lambda path, flags: os.open(path, flags, 0o600))

    def rotate_soon(self) -> None:
        self._rotation_wanted = True

    def __call__(self, data: bytes) -> None:
        if self._file.closed:  # a rotation failed half-way
            self._file = self._open()
        with suppress(OSError):  # the line still goes to the file that we have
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
        self._largest = size + _ROTATE_BYTES  # if it fails, that is when to try again
        if not (os.access(self._path.parent, os.W_OK) and os.access(self._path, os.W_OK)):
            return
        self._file.close()  # Windows renames no open file, ours or a reader's
        with suppress(OSError):
            newest = self._path.replace(f"{self._path}.0")
            for number in reversed(range(1, _ROTATED_FILES)):
                with suppress(FileNotFoundError):
                    os.replace(f"{self._path}.{number}", f"{self._path}.{number + 1}")
            newest.replace(f"{self._path}.1")
            self._largest = _ROTATE_BYTES
        self._file = self._open()
