"""The cache on disk, so that a restart does not empty it.

The file has one record for each entry, least recently used first. A record consists of the `_ENTRY`
fields, the reply, and the reply's Extended DNS Error.
"""

import struct
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from twisted.internet.defer import Deferred, succeed
from twisted.internet.threads import deferToThread

from dnsrelay import log
from dnsrelay.cache.store import CacheEntry, CacheStore
from dnsrelay.platform.current_network import CurrentNetwork
from dnsrelay.storage import files
from dnsrelay.wire import cachekey, codes
from dnsrelay.wire.reply import Reply

VERSION = 1
_ENTRY = struct.Struct("!dIBIH")  # age, TTL, DO and CD flags, and the two sizes


class CacheFile:
    """Saves a CacheStore to a file, and loads it again."""

    def __init__(
        self,
        path: Path,
        store: CacheStore,
        clock: Callable[[], float],
        now: Callable[[], float] = time.time,
    ) -> None:
        self.current_network = CurrentNetwork()  # the network that the answers are from
        self._path = path
        self._store = store
        self._clock = clock
        self._now = now

    def save(self, origin: str) -> Deferred[object]:
        """Save the cache in a thread. The caller must wait for one save before starting the next.

        `origin` identifies all the settings that the answers depend on, such as the upstreams. An
        unchanged cache is not written again, because the file records when it was saved.
        """

        def write() -> bool:
            lasting = (
                item for item in zip(keys, entries, strict=True) if not item[1].from_fallback
            )
            return files.write(self._path, "cache", VERSION, header, pack(lasting, now))

        def written(succeeded: bool) -> None:
            self._store.changed |= not succeeded

        if not self._store.changed:
            return succeed(None)
        self._store.changed = False
        keys, entries = list(self._store.entries), list(self._store.entries.values())
        now = self._clock()
        header = {"origin": origin, "time": self._now(), "uptime": now}
        header["network"] = self.current_network.to_json()
        return deferToThread(write).addCallback(written)

    def load(self, origin: str, max_stale: int) -> None:
        stored = files.read(self._path, "cache", VERSION)
        if stored is None:
            return
        header, content = stored
        now = self._clock()
        away = self._now() - header["time"]
        if header["origin"] != origin:
            return log.info(
                "The saved cache is not used: the settings that it depends on have changed"
            )
        if away < 0:
            return log.info("The saved cache is not used: the clock has been set back")
        # The uptime is a lower bound for the elapsed time, even if the clock was set back a little.
        away = max(away, now - header["uptime"])
        try:
            entries = list(unpack(content, now - away))
        except ValueError:
            return files.set_aside(self._path, "is damaged")
        self.current_network = CurrentNetwork.from_json(header.get("network"))
        for key, entry in entries:
            if now - entry.stored < entry.ttl + max_stale:
                self._store.put(key, entry)
        self._store.changed = False


def pack(entries: Iterable[tuple[bytes, CacheEntry]], now: float) -> bytes:
    return b"".join(
        _ENTRY.pack(now - e.stored, e.ttl, cachekey.flags_in(key), len(e.wire), len(e.error))
        + e.wire
        + e.error
        for key, e in entries
    )


def unpack(content: bytes, saved: float) -> Iterator[tuple[bytes, CacheEntry]]:
    """Yield the entries in `content`, or raise ValueError if it is damaged.

    `saved` is the time when they were packed, measured on the clock that is in use now.
    """
    end = 0
    while end < len(content):
        start = end + _ENTRY.size
        if start > len(content):
            raise ValueError("an entry is cut off")
        age, ttl, flags, size, error_size = _ENTRY.unpack_from(content, end)
        end = start + size + error_size
        if end > len(content) or not age >= 0:
            raise ValueError("an entry is cut off")
        reply = Reply.parse(content[start : start + size])
        question = reply.wire[codes.HEADER_SIZE : reply.start]
        key = cachekey.make(question, flags)
        error = content[start + size : end]
        yield key, CacheEntry(reply.wire, tuple(reply.offsets), error, saved - age, ttl)
