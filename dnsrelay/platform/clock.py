"""Noticing that the system's clock has been set."""

import time
from collections.abc import Callable

from dnsrelay.platform import system

RELEASED = 1797724800  # 2026-12-20. A clock that shows an earlier date is wrong.
_SMALLEST_JUMP_SECONDS = 2


class WatchedClock:
    """The time of day, compared with a clock that cannot be set."""

    def __init__(
        self,
        now: Callable[[], float] = time.time,
        monotonic: Callable[[], float] = system.monotonic,
    ) -> None:
        self.now = now
        self._monotonic = monotonic
        self._steady_since = monotonic()
        self._offset = now() - self._steady_since

    def jump(self) -> float:
        """Return the seconds that the clock has jumped since the last call, negative if back."""
        before, now, after = self._monotonic(), self.now(), self._monotonic()
        if after - before > _SMALLEST_JUMP_SECONDS / 2:  # the process stalled between the readings
            return 0
        jump, self._offset = now - after - self._offset, now - after
        if abs(jump) < _SMALLEST_JUMP_SECONDS:
            return 0
        self._steady_since = after
        return jump

    def steady_for(self) -> float:
        """Return the seconds since the clock was last set, or since this object was created."""
        self.jump()
        return self._monotonic() - self._steady_since
