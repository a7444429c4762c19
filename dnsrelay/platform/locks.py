"""Finding out whether another process holds a lock."""

import os
import sys
from pathlib import Path


def is_locked(path: Path) -> bool:
    """`path` is a file or, on Unix, a folder. Raises OSError if it cannot be opened."""
    if sys.platform == "win32" and path.is_dir():
        return False
    descriptor = os.open(path, os.O_RDONLY)
    try:
        return not _try_shared_lock(descriptor)
    finally:
        os.close(descriptor)


if sys.platform == "win32":
    from dnsrelay.platform import system

    _try_shared_lock = system.try_lock  # Python offers no shared lock here
else:
    import fcntl

    def _try_shared_lock(descriptor: int) -> bool:
        """The lock is shared, so that concurrent commands do not mistake each other for a relay."""
        try:
            fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True
