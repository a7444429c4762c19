"""The way from a query to its answer: the one place where the stages are put in order."""

import hashlib
import itertools
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from twisted.internet import task
from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IStreamClientEndpoint
from twisted.internet.threads import deferToThread

from dnsrelay.cache.file import CacheFile
from dnsrelay.cache.store import Store
from dnsrelay.config.network import Surroundings, survey
from dnsrelay.config.settings import Settings
from dnsrelay.history.journal import Journal
from dnsrelay.lists.indexstore import Indexes
from dnsrelay.lists.subscriptions import Subscription
from dnsrelay.lists.table import Table
from dnsrelay.lists.watching import ListFile
from dnsrelay.net.download import Download, Downloader
from dnsrelay.net.finder import AddressFinder
from dnsrelay.net.tls import Trust, host_endpoint
from dnsrelay.platform import monotonic_for
from dnsrelay.policy.groups import Location
from dnsrelay.policy.sources import ListSource, Plan, Shelf
from dnsrelay.policy.updater import Rulebook
from dnsrelay.resolvers.base import Stage
from dnsrelay.resolvers.blacklist import BlacklistResolver
from dnsrelay.resolvers.cache import CacheResolver
from dnsrelay.resolvers.hosts import HostsResolver
from dnsrelay.resolvers.noaaaa import NoAAAA
from dnsrelay.resolvers.upstream import UpstreamResolver
from dnsrelay.server.access import Access
from dnsrelay.server.dispatcher import Desk, Setup
from dnsrelay.server.factory import RelayFactory
from dnsrelay.upstream.builder import Connector
from dnsrelay.upstream.forwarder import Exchange
from dnsrelay.upstream.lookup import DEADLINE_SECONDS


class Prepared(NamedTuple):
    """Settings with all that they name read and checked, so that applying them cannot fail."""

    settings: Settings
    surroundings: Surroundings
    shelf: Shelf
    upstream_trust: Trust
    download_trust: Trust

    @property
    def origin(self) -> str:
        """Stands for all that cached answers depend on."""
        routes = [("", spec) for spec in self.surroundings.upstreams] + [*self.settings.forward]
        facts = sorted({f"{zone}={spec}" for zone, spec in routes})
        facts += [str(self.settings.min_ttl), str(self.settings.max_ttl)]
        return hashlib.sha256(" ".join(facts).encode()).hexdigest()


class Pipeline:
    def __init__(self, reactor: Any, settings: Settings, state: Path, journal: Journal) -> None:
        self._reactor = reactor
        self._clock = monotonic_for(reactor)
        self._state = state
        self.store = Store()
        self._cache_file = CacheFile(state / "cache", self.store, self._clock)
        self.current = self.prepare(settings, None)
        self.rulebook = Rulebook(self.current.shelf, deferToThread)
        self.exchange = self._exchange()
        # Straight to the upstreams: a list may well block the host of another.
        self._find = AddressFinder(reactor, lambda request: self.exchange.ask(request), self._table)
        self.desk = Desk(self._setup(), journal, self._clock)
        self.rulebook.on_change = self.desk.forget

    def _setup(self) -> Setup:
        settings, surroundings = self.current.settings, self.current.surroundings
        policy = self.rulebook.current
        may_be_private = self.exchange.routes.is_internal if settings.stop_rebinding else None

        stages: list[Stage] = [BlacklistResolver(policy, settings.block_mode, may_be_private)]
        if settings.no_aaaa:
            stages.append(NoAAAA())
        stages.append(HostsResolver(policy, blocks=False))
        if not settings.no_cache:
            stages.append(self._cache(settings))
        servers = map(str, surroundings.upstreams)
        stages.append(UpstreamResolver(servers=servers, _exchange=self.exchange))

        self.factory = RelayFactory(stages)
        return Setup(
            self.factory,
            lambda client: policy().view(client),
            Access(surroundings.allowed, settings.rate_limit, settings.trust_proxy),
            settings.balance,
            debug=settings.debug > 0,
        )

    def _cache(self, settings: Settings) -> CacheResolver:
        return CacheResolver(
            size=settings.cache_size,
            min_ttl=settings.min_ttl,
            max_ttl=settings.max_ttl,
            max_stale=settings.max_stale,
            reactor=self._reactor,
            _store=self.store,
        )

    def _exchange(self) -> Exchange:
        current = self.current
        return Connector(self._reactor, current.upstream_trust, self._table).exchange(
            current.surroundings.upstreams,
            current.settings.forward,
            lambda: self.current.surroundings.fallback,
        )

    def _table(self) -> Table:
        return self.rulebook.policy.table

    def prepare(self, settings: Settings, old: Prepared | None) -> Prepared:
        """Blocks, and may raise UserError."""
        plan = Plan(settings.hosts, settings.blacklist, settings.allowlist, settings.groups)
        surroundings = survey(settings, earlier=old and old.surroundings)
        trusts = Trust(settings.ca_file), Trust(settings.ca_file, with_system=True)
        return Prepared(
            settings, surroundings, Shelf(plan, self._open_list, old and old.shelf), *trusts
        )

    def _open_list(self, location: Location) -> ListSource:
        folder = self._state / "lists"
        if isinstance(location, Path):
            return ListFile(location, Indexes(folder))
        return Subscription(location, folder, Indexes(folder), self.fetch, time.time)

    def endpoint(self, host: str, port: int, tls: bool) -> IStreamClientEndpoint:
        """The way to a server other than an upstream."""
        return host_endpoint(
            self._reactor, self._find, self.current.download_trust, host, port, tls
        )

    async def fetch(self, url: str, validators: Mapping[str, str]) -> Download:
        downloader = Downloader(self._reactor, self.current.download_trust, self._find)
        return await downloader.fetch(url, validators)

    def apply(self, prepared: Prepared) -> None:
        old, self.current = self.current, prepared
        moved = prepared.origin != old.origin
        if moved or prepared.settings.ca_file:  # the file may have new roots
            self._reactor.callLater(DEADLINE_SECONDS, self.exchange.close)
            self.exchange = self._exchange()
        if moved or prepared.settings.no_cache:
            self.store.flush()
        self.desk.configure(self._setup())
        self.rulebook.adopt(prepared.shelf)

    def flush(self, name: str = "") -> int:
        self.exchange.forget_failures()
        self.desk.forget()
        return self.store.flush(name)

    def sweep(self) -> Deferred[Any]:
        now = self._clock()
        answers = self.store.sweep(now - self.current.settings.max_stale)
        return task.coiterate(itertools.chain(answers, self.desk.packet_cache.sweep(now)))

    def load_cache(self) -> None:
        self._cache_file.load(self.current.origin, self.current.settings.max_stale)

    def save_cache(self) -> Deferred[object]:
        return self._cache_file.save(self.current.origin)

    def describe(self) -> list[str]:
        settings, surroundings, shelf, *_ = self.current
        return [
            *shelf.lines,
            *self.exchange.routes.describe(),
            *surroundings.describe(settings),
            *settings.notes,
        ]
