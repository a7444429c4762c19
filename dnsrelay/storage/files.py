"""Files in the state folder, which are written atomically and checked when they are read.

Each file starts with one line of JSON that has its `format`, `version` and `checksum`. The content
follows that line.
"""

import json
import os
import tempfile
import time
import zlib
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from dnsrelay import log
from dnsrelay.errors import explain
from dnsrelay.platform import system
from dnsrelay.storage import hangs

Header = dict[str, Any]

_LONGEST_HEADER = 65536


def replace(path: Path, *parts: bytes, like: os.stat_result | None = None) -> None:
    """Write a file atomically. Only its owner can read it, unless `like` supplies other access."""
    path.parent.mkdir(mode=0o700, exist_ok=True)
    descriptor, temporary = tempfile.mkstemp(".dnsrelay-tmp", path.name + ".", path.parent)
    try:
        with open(descriptor, "wb") as file:
            file.writelines(parts)
            file.flush()
            os.fsync(file.fileno())
        if like is not None:
            system.copy_access(like, temporary)
        _rename(temporary, path)
    finally:
        with suppress(OSError):
            os.unlink(temporary)


def _rename(source: str, target: Path) -> None:
    # Windows refuses while a reader, often a virus scanner, has the target open.
    for pause in (0.02, 0.1, 0.3):
        with suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(pause)
    os.replace(source, target)


def write(path: Path, kind: str, version: int, header: Header, content: bytes) -> bool:
    """Return whether the file was written. A failure is logged, and the relay continues."""
    header = {"format": kind, "version": version, **header}
    header["checksum"] = _checksum(header, content)
    try:
        replace(path, json.dumps(header).encode(), b"\n", content)
    except OSError as error:
        log.error(f"Cannot write {path}: {explain(error)}. Check the disk and the folder's owner.")
        return False
    return True


def read(path: Path, kind: str, version: int) -> tuple[Header, bytes] | None:
    """Return the header and the content, or None if the file is missing or unusable.

    A file that is damaged or from another version is set aside.
    """
    try:
        with path.open("rb") as file:
            line, content = file.readline(_LONGEST_HEADER), file.read()
        return unpack(line, content, kind, version), content
    except FileNotFoundError:
        pass
    except OSError as error:
        log.warn(f"Cannot read {path}: {explain(error)}. Going on without it.")
    except ValueError as error:
        set_aside(path, str(error))
    return None


def write_unless_hung(path: Path, kind: str, version: int, header: Header, content: bytes) -> bool:
    """Like `write`, but it fails after some seconds if the folder's disk does not answer."""
    seconds = len(content) / hangs.SLOW_DISK_BYTES_PER_SECOND
    with suppress(hangs.HungError):
        work = partial(write, path, kind, version, header, content)
        return hangs.call(path.parent, work, seconds)
    return False


def read_unless_hung(path: Path, kind: str, version: int) -> tuple[Header, bytes] | None:
    """Like `read`, but it raises HungError if the folder's disk does not answer."""
    seconds = 0.0
    with suppress(OSError):
        seconds = hangs.call(path.parent, path.stat).st_size / hangs.SLOW_DISK_BYTES_PER_SECOND
    return hangs.call(path.parent, partial(read, path, kind, version), seconds)


def unpack(line: bytes, content: bytes, kind: str, version: int) -> Header:
    try:
        header = json.loads(line)
    except (ValueError, RecursionError):
        header = None
    if not isinstance(header, dict) or header.get("format") != kind:
        raise ValueError("is damaged")
    if header.get("version") != version:
        raise ValueError("is from another version of dnsrelay")
    if header.pop("checksum", None) != _checksum(header, content):
        raise ValueError("is damaged")
    return header


def _checksum(header: Header, content: bytes) -> int:
    return zlib.crc32(content, zlib.crc32(json.dumps(header).encode()))


def set_aside(path: Path, problem: str) -> None:
    """Rename an unusable file, and any SQLite journal files beside it, so that nothing is lost."""
    aside = path.with_name(f"{path.name}.set-aside-{time.time_ns()}")
    try:
        path.rename(aside)
        for suffix in ("-wal", "-shm", "-journal"):
            with suppress(FileNotFoundError):
                os.rename(f"{path}{suffix}", f"{aside}{suffix}")
    except OSError as error:
        log.warn(f"{path} {problem}, and cannot be set aside: {explain(error)}")
    else:
        log.warn(f"{path} {problem}. It is kept as {aside.name}; going on without it.")
