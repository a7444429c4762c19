"""The limits on clients' connections."""

from collections import Counter
from collections.abc import Callable
from typing import Any

from dnsrelay import limits

_SECONDS_TO_CLOSE = 1


class Connections:
    """Tracks the TCP transports of all listeners, with the longest idle transport first."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._open: dict[Any, tuple[float, str]] = {}
        self._per_client: Counter[str] = Counter()

    def admit(self, transport: Any, host: str, unlimited: bool = False) -> bool:
        if self._per_client[host] >= limits.CONNECTIONS_PER_CLIENT and not unlimited:
            transport.abortConnection()
            return False
        if len(self._open) >= limits.CONNECTIONS:
            self._abort(next(iter(self._open)))
        self._open[transport] = self._clock(), host
        self._per_client[host] += 1
        return True

    def touch(self, transport: Any) -> None:
        """Mark a connection as active.

        Call this only for a complete query, so that a client cannot keep a connection open by
        sending slowly.
        """
        if known := self._open.pop(transport, None):
            self._open[transport] = self._clock(), known[1]

    def leave(self, transport: Any) -> None:
        if known := self._open.pop(transport, None):
            host = known[1]
            self._per_client[host] -= 1
            if not self._per_client[host]:
                del self._per_client[host]

    def close_idle(self) -> None:
        now = self._clock()
        for transport, (active, _) in list(self._open.items()):
            if now - active < limits.IDLE_SECONDS:
                break
            if now - active < limits.IDLE_SECONDS + _SECONDS_TO_CLOSE:
                transport.loseConnection()
            else:  # a graceful close would wait forever for a client that does not read
                self._abort(transport)

    def close_all(self, gently: bool) -> None:
        for transport in list(self._open):
            if gently:
                transport.loseConnection()
            else:
                self._abort(transport)

    def _abort(self, transport: Any) -> None:
        self.leave(transport)
        transport.abortConnection()
