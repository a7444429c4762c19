"""The cache of a running relay. It is loaded at startup, then swept and saved periodically."""

from pathlib import Path
from typing import Any, NamedTuple

from twisted.application.service import MultiService
from twisted.internet import task
from twisted.internet.defer import Deferred, DeferredLock, maybeDeferred, succeed

from dnsrelay import log
from dnsrelay.cache.file import CacheFile
from dnsrelay.cache.store import CacheStore
from dnsrelay.periodic import PeriodicTask
from dnsrelay.platform import monotonic_for
from dnsrelay.platform.current_network import CurrentNetwork, detect_current_network

_SWEEP_SECONDS = 60
_SAVE_SECONDS = 300


class CacheSettings(NamedTuple):
    origin: str  # identifies all the settings that the answers depend on, such as the upstreams
    max_stale: int
    enabled: bool = True


class CacheService(MultiService):
    def __init__(self, reactor: Any, path: Path | None, settings: CacheSettings) -> None:
        super().__init__()
        self.store = CacheStore()
        self._settings = settings
        self._clock = monotonic_for(reactor)
        self._file = CacheFile(path or Path(), self.store, self._clock)
        self._is_persistent = path is not None
        self._saving = DeferredLock()
        self.addService(PeriodicTask(reactor, _SWEEP_SECONDS, self._sweep))
        self.addService(PeriodicTask(reactor, _SAVE_SECONDS, self._save))

    def configure(self, settings: CacheSettings) -> None:
        """Apply new settings. Call this before creating the cache stage that will use them."""
        if settings.origin != self._settings.origin or not settings.enabled:
            self.store.reset()
        self._settings = settings

    def follow(self, seen: CurrentNetwork) -> bool:
        """Empty the cache if the machine has moved to another network. Return whether it moved."""
        known = self._file.current_network
        self._file.current_network, moved = known.after(seen)
        self.store.changed |= self._file.current_network != known
        if moved:
            self.store.flush()
        return moved

    def startService(self) -> None:
        if self._is_persistent:
            self._file.load(self._settings.origin, self._settings.max_stale)
        if self.follow(detect_current_network()):
            log.info("The saved cache is not used: it is from another network")
        super().startService()

    def stopService(self) -> Deferred[object]:
        return maybeDeferred(super().stopService).addCallback(lambda _: self._save())

    def _sweep(self) -> Deferred[Any]:
        return task.coiterate(self.store.sweep(self._clock() - self._settings.max_stale))

    def _save(self) -> Deferred[object]:
        if not self._is_persistent:
            return succeed(None)
        # The settings may change while this waits for the lock, so read them at the same time as
        # the entries.
        return self._saving.run(lambda: self._file.save(self._settings.origin))
