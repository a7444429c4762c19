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
from dnsrelay.wire.reply import Outcome, Reply
from dnsrelay.wire.request import Request

Resolve = Callable[[Request], Deferred[Reply]]
Records = tuple[list[Any], list[Any], list[Any]]  # of dns.RRHeader, whose payloads vary
Timeout = Sequence[float] | float | None  # Twisted's resolvers take the seconds for each try

_OWN_ANSWERS = (Outcome.BLOCKED, Outcome.LOCAL)


class Stage(common.ResolverBase):
    """One step of the relay, which is also a Twisted `IResolver`."""

    _reactor: Any = None  # the global one, unless a subclass was given another

    def resolve(self, request: Request, rest: Resolve) -> Deferred[Reply]:
        """Answer, or pass the request to the rest of the chain."""
        raise NotImplementedError

    def handles_alias_target(self, name: str, target: str) -> bool:
        """Whether it has the say on an alias's target, whatever came with the answer for `name`."""
        return False

    def is_internal(self, name: str) -> bool:
        """Whether it sends the name to an office's server, which may know no other names."""
        return False

    def forget(self) -> None:
        """Drop whatever it has learnt from upstreams, as on `dnsrelay flush`."""

    def problems(self) -> Iterable[Problem]:
        """What is wrong with this stage at the moment."""
        return ()

    if TYPE_CHECKING:  # Twisted's own have no annotations, which `mypy --strict` refuses

        def lookupAddress(
            self, name: str | bytes, timeout: Timeout = None
        ) -> Deferred[Records]: ...

        lookupIPV6Address = lookupCanonicalName = lookupMailExchange = lookupAddress
        lookupNameservers = lookupPointer = lookupAuthority = lookupService = lookupAddress
        lookupText = lookupNamingAuthorityPointer = lookupAllRecords = lookupAddress

    def query(self, query: dns.Query, timeout: Timeout = None) -> Deferred[Records]:
        """Look up one question. `lookupAddress` and its kin do the same for a name.

        Args:
            query: The name, type and class.
            timeout: Seconds, or a sequence of them whose sum counts.

        Returns:
            The answer, authority and additional records. The Deferred fails with
            `AuthoritativeDomainError` for a blocked name, `DNSNameError` for one that an upstream
            denies, `DNSServerError` if no upstream answers, `defer.TimeoutError` after `timeout`,
            and a plain `DomainError` if this resolver does not have the name.
        """
        # The inherited method forgets the class.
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
        if is_address(text := name.decode("ascii", "replace")):  # endpoints pass these on too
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
        return convert.to_result(reply, authoritative=reply.outcome in _OWN_ANSWERS)

    def _error_for(self, reply: Reply, name: bytes) -> Exception:
        if reply.rcode == codes.NXDOMAIN and reply.outcome in _OWN_ANSWERS:
            # Any other DomainError would send a ResolverChain on to its next resolver.
            return error.AuthoritativeDomainError(name)
        kind: type[Exception] = self.exceptionForCode(reply.rcode)
        return kind(convert.to_message(reply))


def refuse_unanswered(request: Request) -> Deferred[Reply]:
    return succeed(Reply.build(request, Outcome.REFUSED, "no resolver has it", codes.REFUSED))


def chain(stages: Sequence[Stage], last: Resolve = refuse_unanswered) -> Resolve:
    resolve = last
    for stage in reversed(stages):
        resolve = _link(stage, resolve)
    return resolve


def _link(stage: Stage, rest: Resolve) -> Resolve:
    resolve = stage.resolve
    return lambda request: resolve(request, rest)
