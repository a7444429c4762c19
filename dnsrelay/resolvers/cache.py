"""The stage that caches answers, renews popular ones, and serves stale ones during outages."""

from typing import Any

from twisted.internet.defer import Deferred, fail, succeed
from twisted.names import cache, dns, error
from twisted.python.failure import Failure

from dnsrelay import log
from dnsrelay.cache.lifetime import bound_ttls
from dnsrelay.cache.store import CacheEntry, CacheStore
from dnsrelay.platform import monotonic_for
from dnsrelay.resolvers import convert
from dnsrelay.resolvers.base import Resolve, Stage, Timeout
from dnsrelay.wire import edns, names
from dnsrelay.wire.reply import CacheLifetime, Outcome, Reply
from dnsrelay.wire.request import Request

DAY = 86400
STALE_WAIT_SECONDS = 1.8  # RFC 8767
STALE_TTL = 30
_OUTAGE_SECONDS = 3  # for this long after a failure, clients get the stale answer without waiting

_NO_ANSWER = (Outcome.FAILED, Outcome.REFUSED)
# Looking up a member of an Enum is slow.
_RELAYED, _NEVER, _DURING_FALLBACK = (
    Outcome.RELAYED,
    CacheLifetime.NEVER,
    CacheLifetime.DURING_FALLBACK,
)


class CacheResolver(Stage, cache.CacheResolver):
    """Keeps the answers of the resolvers after it, denials included, within a bounded size.

    In a `ResolverChain` or a `RelayFactory` it also renews answers that are in demand, and serves
    expired ones during an outage.

    Args:
        size: The most answers to keep.
        min_ttl: Keep each answer for at least this many seconds.
        max_ttl: Keep each answer for at most this many seconds.
        max_stale: In an outage, serve an answer until this many seconds after it expired.
        stale_wait: The seconds to wait for a fresh answer before serving an expired one.
        reactor: The default is the installed reactor.

    Raises:
        TypeError: If a size or a time is not a number.
        ValueError: If one is negative, or `min_ttl` is above `max_ttl`.
    """

    def __init__(
        self,
        *,
        size: int = 100_000,
        min_ttl: int = 0,
        max_ttl: int = DAY,
        max_stale: int = DAY,
        stale_wait: float = STALE_WAIT_SECONDS,
        reactor: Any = None,
        _store: CacheStore | None = None,
    ) -> None:
        _check_numbers(
            size=size, min_ttl=min_ttl, max_ttl=max_ttl, max_stale=max_stale, stale_wait=stale_wait
        )
        if min_ttl > max_ttl:
            raise ValueError("min_ttl is above max_ttl. Lower min_ttl or raise max_ttl.")
        super().__init__(reactor=reactor)
        self._clock = monotonic_for(self._reactor)
        self._store = CacheStore() if _store is None else _store
        self._store.resize(size)
        self._resets = self._store.resets
        self._min_ttl, self._max_ttl, self._max_stale = min_ttl, max_ttl, max_stale
        self._stale_wait = stale_wait

    def resolve(self, request: Request, rest: Resolve) -> Deferred[Reply]:
        entry = self._store.use(request.key)
        if entry is None:
            return self._fetch(request, rest)
        age = self._clock() - entry.stored
        if age >= entry.ttl + self._max_stale:
            self._store.drop(request.key)
            return self._fetch(request, rest)
        if age >= entry.ttl:
            return self._fresh_or_stale(request, rest, entry)

        reply = entry.reply(request.key, age)
        # The packet cache entry expires early, so that a query gets here to start renewal.
        reply.reusable_seconds = max(_renewal_age(entry.ttl) - age, 0)
        if not reply.reusable_seconds:
            self._renew(request, rest, entry)
        return succeed(reply)

    def _fetch(self, request: Request, rest: Resolve) -> Deferred[Reply]:
        flushes = self._store.flushes
        return rest(request).addCallback(self._keep, request, flushes)

    def _keep(self, reply: Reply, request: Request, flushes: int) -> Reply:
        # After a reload, a query that follows an alias still comes through the old stage.
        is_outdated = flushes != self._store.flushes or self._resets != self._store.resets
        may_keep = not is_outdated and reply.keep is not _NEVER
        if reply.outcome is _RELAYED:
            if is_outdated:
                reply.keep = _NEVER  # later queries may have joined this one, and share its reply
            longest = self._max_ttl
            if reply.signed_for < longest:
                longest = int(reply.signed_for)
            reply, ttl = bound_ttls(reply, request, self._min_ttl, longest)
            if ttl and may_keep:
                entry = CacheEntry(
                    reply.wire, tuple(reply.offsets), reply.error, self._clock(), ttl
                )
                entry.from_fallback = reply.keep is _DURING_FALLBACK
                self._store.put(request.key, entry)
                return reply
        if may_keep and not _is_outage(reply):
            self._store.drop(request.key)  # even an uncacheable answer makes the old one obsolete
        return reply

    def _renew(self, request: Request, rest: Resolve, entry: CacheEntry) -> None:
        def finished(result: Reply | Failure) -> None:
            entry.refreshing = False
            if isinstance(result, Failure):
                log.logger.failure("Cannot renew a cached answer", result)
            elif _is_outage(result):
                entry.failed = self._clock()

        if not entry.refreshing:
            entry.refreshing = True
            self._fetch(request, rest).addBoth(finished)

    def _fresh_or_stale(
        self, request: Request, rest: Resolve, entry: CacheEntry
    ) -> Deferred[Reply]:
        if not self._stale_wait or self._clock() - entry.failed < _OUTAGE_SECONDS:
            self._renew(request, rest, entry)
            return succeed(_stale(entry, request))

        def settle(fresh: Reply | Failure | None) -> None:
            if timer.active():
                timer.cancel()
            if not isinstance(fresh, Reply) or _is_outage(fresh):
                entry.failed = self._clock()
                fresh = _stale(entry, request)
            if not answer.called:
                answer.callback(fresh)

        answer: Deferred[Reply] = Deferred()
        timer = self._reactor.callLater(self._stale_wait, settle, None)
        self._fetch(request, rest).addBoth(settle)
        return answer

    # Twisted's own factory looks up and stores in separate calls, so it gets no renewal and no
    # stale answers.

    def _lookup(self, name: bytes, cls: int, type: int, timeout: Timeout) -> Deferred[Any]:
        reply = self._fresh(dns.Query(name, type, cls))
        if reply is None:
            return fail(error.DomainError(name))
        return succeed(reply).addCallback(self._to_result, name)

    def _fresh(self, query: dns.Query) -> Reply | None:
        try:
            key = convert.to_request(query.name.name, query.cls, query.type).key
        except names.MalformedError:
            return None
        entry = self._store.use(key)
        if entry is None or self._clock() - entry.stored >= entry.ttl:
            return None
        return entry.reply(key, self._clock() - entry.stored)

    def cacheResult(
        self, query: dns.Query, payload: convert.Result, cacheTime: float | None = None
    ) -> None:
        """Keep an answer. Twisted's own factory calls this.

        Args:
            query: The question.
            payload: The answer, authority and additional records.
            cacheTime: Ignored. The TTLs count from now.
        """
        if self._fresh(query) is None:  # the factory hands our own hits back to us
            request = convert.to_request(query.name.name, query.cls, query.type)
            reply = convert.to_reply(request, payload, Outcome.RELAYED)
            self._keep(reply, request, self._store.flushes)

    def clearEntry(self, query: dns.Query) -> None:
        """Forget the answer to a question, if there is one.

        Args:
            query: The question.
        """
        self._store.drop(convert.to_request(query.name.name, query.cls, query.type).key)


def _check_numbers(**values: object) -> None:
    for name, value in values.items():
        if not isinstance(value, int | float):
            raise TypeError(f"{name} must be a number, not {value!r:.80}")
        if value < 0:
            raise ValueError(f"{name} must not be negative")


def _is_outage(reply: Reply) -> bool:
    """Whether the upstreams failed to answer.

    A bogus answer is not an outage, because the cached answer may depend on the same signature that
    has now expired.
    """
    return reply.outcome in _NO_ANSWER and not reply.broken_zone


def _renewal_age(ttl: int) -> float:
    """Return the age at which renewal starts.

    That is the last tenth of the TTL, or the last 2 seconds if longer, but never age zero.
    """
    return max(ttl - max(ttl / 10, 2), min(ttl / 2, 1))


def _stale(entry: CacheEntry, request: Request) -> Reply:
    reply = entry.reply(request.key, None).with_ttls([STALE_TTL] * len(entry.offsets))
    reply.error = edns.STALE
    return reply.without_ad()  # its signatures may have expired
