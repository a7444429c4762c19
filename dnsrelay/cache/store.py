"""The cache's entries, least recently used first."""

from collections import OrderedDict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from dnsrelay import limits
from dnsrelay.wire import cachekey, codes, names
from dnsrelay.wire.reply import Outcome, Reply

_OVERHEAD = 420  # the bytes that Python uses for an entry, besides the message and its offsets
_SWEEP_BATCH_SIZE = 2000


@dataclass(slots=True, eq=False)
class CacheEntry:
    wire: bytes
    offsets: Sequence[int]
    error: bytes
    stored: float  # on the monotonic clock
    ttl: int
    from_fallback: bool = False
    refreshing: bool = False
    failed: float = float("-inf")  # when an attempt to get a fresh answer last failed

    def reply(self, key: bytes, age: float | None) -> Reply:
        start = codes.HEADER_SIZE + len(key[cachekey.QUESTION])
        rcode = self.wire[3] & 15
        return Reply(self.wire, start, self.offsets, rcode, Outcome.CACHED, "", self.error, age)

    @property
    def size(self) -> int:
        return _OVERHEAD + len(self.wire) + 16 * len(self.offsets)


class CacheStore:
    """An LRU cache of replies, limited both by number of entries and by size in bytes."""

    def __init__(self, max_bytes: int = limits.CACHE_BYTES) -> None:
        self.entries: OrderedDict[bytes, CacheEntry] = OrderedDict()
        self._max_entries = 0
        self._max_bytes = max_bytes
        self.bytes = 0
        self.changed = False  # since the last save; entries that only expire do not count
        # An answer is cached only if neither counter has changed since it was requested.
        self.flushes = 0
        self.resets = 0

    def use(self, key: bytes) -> CacheEntry | None:
        entry = self.entries.get(key)
        if entry is not None:
            self.entries.move_to_end(key)
        return entry

    def put(self, key: bytes, entry: CacheEntry) -> None:
        if key in self.entries:
            self.drop(key)
        self.entries[key] = entry
        self.bytes += entry.size
        self.changed = True
        if len(self.entries) > self._max_entries or self.bytes > self._max_bytes:
            self.resize(self._max_entries)

    def resize(self, max_entries: int) -> None:
        self._max_entries = max_entries
        entries = self.entries
        while len(entries) > max_entries or self.bytes > self._max_bytes:
            self.bytes -= entries.popitem(last=False)[1].size

    def drop(self, key: bytes) -> None:
        if entry := self.entries.pop(key, None):
            self.bytes -= entry.size
            self.changed = True

    def flush(self, name: str = "") -> int:
        """Remove a name and its subdomains, or everything. Return the number of entries removed."""
        self.flushes += 1
        if not name:
            count = len(self.entries)
            self.entries.clear()
            self.bytes = 0
            self.changed |= count > 0
            return count
        suffix = names.to_wire(name)
        keys = [key for key in self.entries if key[cachekey.NAME].endswith(suffix)]
        for key in keys:
            self.drop(key)
        return len(keys)

    def reset(self) -> None:
        """Empty the cache for new settings, and stop existing stages from adding entries."""
        self.resets += 1
        self.flush()

    def drop_fallback_answers(self) -> None:
        self.flushes += 1
        for key in [key for key, entry in self.entries.items() if entry.from_fallback]:
            self.drop(key)

    def sweep(self, expired_before: float) -> Iterator[None]:
        """Remove the entries that are too old to serve. Each iteration checks a small batch."""
        keys = list(self.entries)
        for start in range(0, len(keys), _SWEEP_BATCH_SIZE):
            for key in keys[start : start + _SWEEP_BATCH_SIZE]:
                entry = self.entries.get(key)
                if entry is not None and entry.stored + entry.ttl <= expired_before:
                    self.bytes -= self.entries.pop(key).size
            yield
