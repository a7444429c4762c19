"""Writing the user's own files: settings, tables and lists."""

import errno
import os
from collections.abc import Mapping
from pathlib import Path

from dnsrelay.errors import UserError, explain, printable
from dnsrelay.platform import system
from dnsrelay.storage import files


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
