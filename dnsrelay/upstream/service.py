"""The upstreams of a running relay. A reload or a change of network may replace them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from twisted.application.service import MultiService
from twisted.internet.defer import Deferred

from dnsrelay.net.finder import KnownAddresses
from dnsrelay.net.tls import TrustRoots
from dnsrelay.periodic import PeriodicTask
from dnsrelay.problems import Problem
from dnsrelay.upstream.address import UpstreamAddress
from dnsrelay.upstream.builder import ForwarderBuilder, RouteSettings
from dnsrelay.upstream.forwarder import Forwarder
from dnsrelay.upstream.health import Upstream
from dnsrelay.upstream.lookup import DEADLINE_SECONDS
from dnsrelay.wire.reply import Reply
from dnsrelay.wire.request import Request

_RECHECK_SECONDS = 10


class UpstreamSettings(NamedTuple):
    routes: RouteSettings
    bootstrap: Sequence[UpstreamAddress]
    roots: TrustRoots


class UpstreamService(MultiService):
    def __init__(
        self, reactor: Any, settings: UpstreamSettings, local_addresses_of: KnownAddresses
    ) -> None:
        super().__init__()
        self.on_fallback_change: Callable[[], None] = lambda: None
        self._reactor = reactor
        self._settings = settings
        self._local_addresses_of = local_addresses_of
        self.forwarder = self._build()
        self._replaced: dict[Forwarder, Any] = {}  # each with the timer that closes it
        self.addService(
            PeriodicTask(reactor, _RECHECK_SECONDS, lambda: self.forwarder.check_down_upstreams())
        )

    def _build(self) -> Forwarder:
        builder = ForwarderBuilder(self._reactor, self._settings.roots, self._local_addresses_of)
        forwarder = builder.build(self._settings.routes, lambda: self._settings.bootstrap)
        forwarder.fallback.on_change = lambda: self.on_fallback_change()
        return forwarder

    def configure(self, settings: UpstreamSettings, moved: bool = False) -> None:
        """Apply new settings. Connections and health data are kept unless they may be outdated."""
        old, self._settings = self._settings, settings
        new_roots = settings.roots is not old.roots and (
            settings.roots.ca_file or old.roots.ca_file
        )
        if moved or new_roots or settings.routes != old.routes:
            replaced, self.forwarder = self.forwarder, self._build()
            replaced.replaced = True
            self._replaced[replaced] = self._reactor.callLater(
                DEADLINE_SECONDS, self._close_replaced, replaced
            )
            if replaced.fallback.in_use:
                self.on_fallback_change()

    def _close_replaced(self, replaced: Forwarder) -> None:
        del self._replaced[replaced]
        replaced.close()

    def fallback_in_use(self) -> bool:
        return self.forwarder.fallback.in_use

    def ask(self, request: Request) -> Deferred[Reply]:
        return self.forwarder.ask(request)

    def all(self) -> list[Upstream]:
        return self.forwarder.routes.upstreams

    def fallbacks(self) -> Sequence[Upstream]:
        return self.forwarder.routes.default.fallback

    def problems(self) -> list[Problem]:
        return list(self.forwarder.problems)

    def describe(self) -> list[str]:
        return self.forwarder.routes.describe()

    def forget_failures(self) -> None:
        self.forwarder.forget_failures()

    def stopService(self) -> Any:
        for replaced, timer in list(self._replaced.items()):
            timer.cancel()
            self._close_replaced(replaced)
        self.forwarder.close()
        return super().stopService()
