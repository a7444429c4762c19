"""The state folder, which one relay at a time may use."""

import os
import shutil
import time
from contextlib import suppress
from pathlib import Path

from dnsrelay import limits
from dnsrelay.errors import UserError, explain
from dnsrelay.platform import system


class StateFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.problem = ""  # why nothing can be kept; the relay answers all the same
        self._lock: int | None = None

    def create(self, uid: int | None, gid: int | None) -> None:
        try:
            system.make_private_dir(self.path, uid, gid)
        except (FileExistsError, NotADirectoryError):
            raise UserError(f"{self.path} is not a folder. Name one with --state-dir.") from None
        except OSError as error:
            self._cannot_write(error)

    def lock(self) -> None:
        """The system lets go of the lock when the process ends, however it ends."""
        try:
            descriptor = os.open(self.path / "lock", os.O_RDWR | os.O_CREAT, 0o600)
        except OSError as error:
            self._cannot_write(error)
            return self._lock_without_writing()
        if not _take(descriptor):
            os.close(descriptor)
            raise UserError(
                f"another relay is using {self.path}. "
                "Stop it, or give this one its own folder with --state-dir."
            )
        self._lock = descriptor
        for leftover in self.path.rglob("*.dnsrelay-tmp"):  # of a write that was cut short
            with suppress(OSError):
                leftover.unlink()

    def _lock_without_writing(self) -> None:
        """So that commands still see that a relay runs. Failing to is no reason not to start."""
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

    def lack_of_space(self) -> str:
        with suppress(OSError):
            if shutil.disk_usage(self.path).free < limits.MB:
                return f"The disk with {self.path} is full, so nothing new can be kept."
        return ""

    def _cannot_write(self, error: OSError) -> None:
        self.problem = self.problem or (
            f"Cannot write to the state folder {self.path}: {explain(error)}. "
            "Nothing will be kept; mend it, or name another with --state-dir."
        )


def _take(descriptor: int) -> bool:
    # A command holds the lock for an instant, to see whether a relay is running.
    for _ in range(5):
        if system.try_lock(descriptor):
            return True
        time.sleep(0.05)
    return False
