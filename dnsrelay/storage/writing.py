"""Writing the user's own files: settings, tables and lists."""

import errno
import os
from collections.abc import Mapping
from pathlib import Path

from dnsrelay.errors import UserError, explain, printable
from dnsrelay.platform import system
from dnsrelay.storage import files


def create_files(folder: Path, contents: Mapping[str, bytes]) -> None:
    """Create all the files or none of them. An existing file is never overwritten."""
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
    """Replace a file's content, atomically if possible. A symlink is kept. Raises OSError."""
    path = path.resolve()
    try:
        files.replace(path, data, like=path.stat())
    except OSError as error:
        # The relay may not write to the folder, or the file alone is mounted into a container.
        if error.errno not in (errno.EACCES, errno.EPERM, errno.EROFS, errno.EBUSY):
            raise
        _write_in_place(path, data)


def _write_in_place(path: Path, data: bytes) -> None:
    with path.open("r+b", buffering=0) as file:
        size = file.seek(0, os.SEEK_END)
        try:  # append the extra bytes first, so that a full disk leaves the file unchanged
            if file.write(data[size:]) < len(data) - size:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        except OSError:
            file.truncate(size)
            raise
        file.seek(0)
        file.write(data)
        file.truncate()
        os.fsync(file.fileno())
