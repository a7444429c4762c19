"""The upstreams of a running relay, which a reload or another network may replace."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from twisted.application.service import Service
from twisted.internet.defer import Deferred

from dnsrelay.net.finder import KnownAddresses
from dnsrelay.net.tls import TrustRoots
from dnsrelay.upstream.builder import ForwarderBuilder, Forwards
from dnsrelay.upstream.forwarder import Forwarder
from dnsrelay.upstream.health import Upstream
from dnsrelay.upstream.lookup import DEADLINE_SECONDS
from dnsrelay.upstream.spec import Spec
from dnsrelay.wire.reply import Reply
from dnsrelay.wire.request import Request


@dataclass(frozen=True)
class UpstreamSettings:
    """While these stay equal, so do the connections and what is known of each upstream."""

    default: Sequence[Spec]
    forwards: Forwards
    bootstrap: Sequence[Spec] = field(compare=False)
    roots: TrustRoots = field(compare=False)


class UpstreamService(Service):
    def __init__(
        self, reactor: Any, settings: UpstreamSettings, known_locally: KnownAddresses
    ) -> None:
        self._reactor = reactor
        self._settings = settings
        self._known_locally = known_locally
        self.forwarder = self._build()

    def _build(self) -> Forwarder:
        settings = self._settings
        builder = ForwarderBuilder(self._reactor, settings.roots, self._known_locally)
        return builder.build(settings.default, settings.forwards, lambda: self._settings.bootstrap)

    def configure(self, settings: UpstreamSettings) -> None:
        old, self._settings = self._settings, settings
        # A file of roots may have been edited.
        if settings != old or settings.roots.ca_file or old.roots.ca_file:
            self._reactor.callLater(DEADLINE_SECONDS, self.forwarder.close)
            self.forwarder = self._build()

    def ask(self, request: Request) -> Deferred[Reply]:
        return self.forwarder.ask(request)

    def all(self) -> list[Upstream]:
        return self.forwarder.routes.upstreams

    def describe(self) -> list[str]:
        return self.forwarder.routes.describe()

    def forget_failures(self) -> None:
        self.forwarder.forget_failures()

    def stopService(self) -> None:
        super().stopService()
        self.forwarder.close()
