"""A brief cache of failures, so that failed queries are not repeated immediately (RFC 9520)."""

from collections.abc import Callable

from dnsrelay.wire.reply import Reply

_SECONDS = 2
_MAX_ENTRIES = 10_000


class RecentFailures:
    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._replies: dict[bytes, tuple[float, Reply]] = {}

    def get(self, key: bytes) -> Reply | None:
        found = self._replies.get(key)
        return found[1] if found and self._clock() < found[0] else None

    def add(self, key: bytes, reply: Reply) -> None:
        if len(self._replies) >= _MAX_ENTRIES:
            self._replies.clear()
        self._replies[key] = self._clock() + _SECONDS, reply

    def clear(self) -> None:
        self._replies.clear()
