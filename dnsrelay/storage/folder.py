"""The state folder, which one relay at a time may use."""

import os
import time
from contextlib import suppress
from pathlib import Path

from dnsrelay.errors import UserError
from dnsrelay.platform import system


class StateFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock: int | None = None

    def create(self, uid: int | None, gid: int | None) -> None:
        try:
            system.make_private_dir(self.path, uid, gid)
        except (FileExistsError, NotADirectoryError):
            raise UserError(f"{self.path} is not a folder. Name one with --state-dir.") from None
        except OSError:
            pass  # the relay still answers queries, and StateHealth reports the problem

    def lock(self) -> None:
        """Lock the folder. The system releases the lock when the process ends, however it ends."""
        try:
            descriptor = os.open(self.path / "lock", os.O_RDWR | os.O_CREAT, 0o600)
        except OSError:
            return self._lock_without_writing()
        if not _take(descriptor):
            os.close(descriptor)
            raise UserError(
                f"another relay is using {self.path}. "
                "Stop it, or give this one its own folder with --state-dir."
            )
        self._lock = descriptor
        for leftover in self.path.rglob("*.dnsrelay-tmp"):  # left by an interrupted write
            with suppress(OSError):
                leftover.unlink()

    def _lock_without_writing(self) -> None:
        """Lock a read-only folder, so that commands can see that a relay runs.

        Failure is ignored.
        """
        for path in (self.path / "lock", self.path):
            with suppress(OSError):
                self._lock = os.open(path, os.O_RDONLY)
                if _take(self._lock):
                    return
            self.unlock()

    def unlock(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None


def _take(descriptor: int) -> bool:
    # A command holds the lock for an instant, to see whether a relay is running.
    for _ in range(5):
        if system.try_lock(descriptor):
            return True
        time.sleep(0.05)
    return False
