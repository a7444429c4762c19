"""Reading and writing the files that the user names, and noticing when they change."""

import errno
import os
import time
from collections.abc import Mapping
from pathlib import Path

from dnsrelay import limits
from dnsrelay.errors import UserError, explain, printable
from dnsrelay.platform import system
from dnsrelay.storage import files

_SETTLED_SECONDS = 0.3
_MOST_POLLS_UNSETTLED = 3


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


def create_files(folder: Path, contents: Mapping[str, bytes]) -> None:
    """All or none, and never in place of another."""
    created = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, data in contents.items():
            with (folder / name).open("xb") as file:
                created.append(folder / name)
                file.write(data)
    except OSError as error:
        for path in created:
            path.unlink()
        place = printable(str(error.filename or folder))
        if isinstance(error, FileExistsError):
            raise UserError(f"{place} is there already. Name another folder with --into.") from None
        cure = system.AS_ADMINISTRATOR if isinstance(error, PermissionError) else "check the disk"
        raise UserError(
            f"cannot write {place}: {explain(error)}; {cure}, or change --into."
        ) from None


def rewrite_file(path: Path, data: bytes) -> None:
    """Atomically, where the folder allows it. A link stays a link. Raises OSError."""
    path = path.resolve()
    try:
        files.replace(path, data, like=path.stat())
    except OSError as error:
        # The folder is not ours to write to, or the file is mounted by itself into a container.
        if error.errno not in (errno.EACCES, errno.EPERM, errno.EROFS, errno.EBUSY):
            raise
        _write_in_place(path, data)


def _write_in_place(path: Path, data: bytes) -> None:
    with path.open("r+b", buffering=0) as file:
        size = file.seek(0, os.SEEK_END)
        try:  # the growth first: a full disk then leaves the file as it was
            if file.write(data[size:]) < len(data) - size:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        except OSError:
            file.truncate(size)
            raise
        file.seek(0)
        file.write(data)
        file.truncate()
        os.fsync(file.fileno())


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
