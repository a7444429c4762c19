"""What every stage has in common, and how stages make a chain."""

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

from twisted.internet.defer import Deferred, fail, succeed
from twisted.internet.error import DNSLookupError
from twisted.names import common, dns, error

from dnsrelay.addresses import is_address
from dnsrelay.problems import Problem
from dnsrelay.resolvers import convert
from dnsrelay.wire import codes
from dnsrelay.wire.names import MalformedError
from dnsrelay.wire.reply import AUTHORITATIVE, Outcome, Reply
from dnsrelay.wire.request import Request

Resolve = Callable[[Request], Deferred[Reply]]
Records = tuple[list[Any], list[Any], list[Any]]  # of dns.RRHeader, whose payloads vary
Timeout = Sequence[float] | float | None  # Twisted's resolvers take the seconds for each try


class Stage(common.ResolverBase):
    """One step of the chain that answers a query. Every stage is also a Twisted `IResolver`.

    A subclass must implement `resolve`. It may override four more methods: `handles_alias_target`,
    `is_internal`, `forget` and `problems`. A stage that wraps other stages must pass all five on.
    All are called on the reactor's thread, and must not block. A reload builds new stages, so state
    that has to outlast a reload belongs in an object that is passed to the stage.
    """

    _reactor: Any = None  # None means the installed reactor

    def resolve(self, request: Request, rest: Resolve) -> Deferred[Reply]:
        """Answer the request, or call `rest` to pass it to the later stages.

        A stage may call `rest` several times, also with other requests, and may replace the reply.
        These rules apply:

        - Report a DNS failure as a `Reply`. A failed Deferred means a bug, and becomes SERVFAIL.
          The one exception is a `DomainError` from `rest`, which must be passed on. It means that
          no resolver in a program's own chain has the name.
        - Change only a `Reply` that you made or copied. Other replies may be shared by clients.
        - Set `reusable_seconds` to how long the same query would get the same reply. The packet
          cache answers repeats for that long, without calling any stage. Leave it at 0 if the
          reply had to wait for anything.
        - If the reply depends on the client, it may depend only on the client's `View`. The packet
          cache is shared by all clients with the same View.
        - Do not assume that a Deferred from `rest` fires in any order. Over UDP, queries are
          processed in batches.
        """
        raise NotImplementedError

    def handles_alias_target(self, name: str, target: str) -> bool:
        """Return whether this stage must be asked about `target`, the target of an alias of `name`.

        If so, the alias stage drops the records that came with the alias and looks `target` up.
        """
        return False

    def is_internal(self, name: str) -> bool:
        """Return whether this stage sends the name to a server for a private zone.

        Such a server may not resolve other names, so the alias stage completes its answers.
        """
        return False

    def forget(self) -> None:
        """Drop what this stage has learnt from upstreams. `dnsrelay flush` calls this."""

    def problems(self) -> Iterable[Problem]:
        """Return what is wrong with this stage now, for the relay's list of problems."""
        return ()

    if TYPE_CHECKING:  # Twisted's methods have no annotations, which `mypy --strict` refuses

        def lookupAddress(
            self, name: str | bytes, timeout: Timeout = None
        ) -> Deferred[Records]: ...

        lookupIPV6Address = lookupCanonicalName = lookupMailExchange = lookupAddress
        lookupNameservers = lookupPointer = lookupAuthority = lookupService = lookupAddress
        lookupText = lookupNamingAuthorityPointer = lookupAllRecords = lookupAddress

    def query(self, query: dns.Query, timeout: Timeout = None) -> Deferred[Records]:
        """Look up one question. `lookupAddress` and similar methods do the same for a name.

        Args:
            query: The name, type and class.
            timeout: The seconds to wait. If it is a sequence, as in Twisted, its sum is used.

        Returns:
            The answer, authority and additional records. The Deferred fails with
            `AuthoritativeDomainError` for a blocked name, `DNSNameError` for one that an upstream
            denies, `DNSServerError` if no upstream answers, `defer.TimeoutError` after `timeout`,
            and a plain `DomainError` if this resolver does not have the name.
        """
        # The inherited method ignores the class of the question.
        return self._lookup(query.name.name, query.cls, query.type, timeout)

    def getHostByName(
        self, name: str | bytes, timeout: Timeout = None, effort: int = 10
    ) -> Deferred[str]:
        """Find one address of a host: its first IPv4 address, or else its first IPv6 address.

        Args:
            name: The host's name.
            timeout: As for `query`.
            effort: The most aliases to follow.

        Returns:
            The address. The Deferred fails as that of `query` does, or with `DNSLookupError` if
            the host has no address. On a `ResolverChain`, every denial is a `DNSLookupError`.
        """
        # The inherited method asks for ANY, and may go on to ask name servers in plain text.
        finding = Deferred.fromCoroutine(self._address_of(dns.domainString(name), effort))
        return self._within(timeout, finding)

    async def _address_of(self, name: bytes, effort: int) -> str:
        if is_address(text := name.decode("ascii", "replace")):  # endpoints also pass addresses
            return text
        for rdtype in (dns.A, dns.AAAA):
            answers, _, _ = await self._lookup(name, dns.IN, rdtype, None)
            if addresses := convert.addresses_in(answers, rdtype):
                return addresses[0]
        targets = [record.payload.name.name for record in answers if record.type == dns.CNAME]
        if not targets or effort <= 1:
            raise DNSLookupError(name)
        return await self._address_of(targets[-1], effort - 1)

    def _lookup(self, name: bytes, cls: int, type: int, timeout: Timeout) -> Deferred[Any]:
        return self._reply_for(name, cls, type, timeout).addCallback(self._to_result, name)

    def _reply_for(self, name: bytes, cls: int, type: int, timeout: Timeout) -> Deferred[Reply]:
        try:
            request = convert.to_request(name, cls, type)
        except MalformedError:
            return fail(error.DNSFormatError(name))
        if type in (codes.AXFR, codes.IXFR):
            return fail(error.DNSQueryRefusedError("dnsrelay makes no zone transfers"))
        return self._within(timeout, self.resolve(request, lambda _: fail(error.DomainError(name))))

    def _within(self, timeout: Timeout, work: Deferred[Any]) -> Deferred[Any]:
        if not timeout:
            return work
        if self._reactor is None:
            from twisted.internet import reactor

            self._reactor = reactor
        seconds = timeout if isinstance(timeout, int | float) else sum(timeout)
        return work.addTimeout(seconds, self._reactor)

    def _to_result(self, reply: Reply, name: bytes) -> convert.Result:
        if reply.rcode:
            raise self._error_for(reply, name)
        return convert.to_result(reply, authoritative=reply.outcome in AUTHORITATIVE)

    def _error_for(self, reply: Reply, name: bytes) -> Exception:
        if reply.rcode == codes.NXDOMAIN and reply.outcome in AUTHORITATIVE:
            # Any other DomainError would send a ResolverChain on to its next resolver.
            return error.AuthoritativeDomainError(name)
        kind: type[Exception] = self.exceptionForCode(reply.rcode)
        return kind(convert.to_message(reply))


def refuse_unanswered(request: Request) -> Deferred[Reply]:
    return succeed(Reply.build(request, Outcome.REFUSED, "no resolver has it", codes.REFUSED))


def chain(stages: Sequence[Stage], last: Resolve = refuse_unanswered) -> Resolve:
    """Link stages into one function. `last` gets the requests that no stage answers."""
    resolve = last
    for stage in reversed(stages):
        resolve = _link(stage, resolve)
    return resolve


def _link(stage: Stage, rest: Resolve) -> Resolve:
    resolve = stage.resolve
    return lambda request: resolve(request, rest)
