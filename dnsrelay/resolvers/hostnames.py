"""Finding every address of a host, for `IHostnameResolver`."""

from collections.abc import Sequence
from itertools import chain, zip_longest
from typing import Any

from twisted.internet import defer
from twisted.internet.address import IPv4Address, IPv6Address
from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IHostResolution
from twisted.names import dns, error
from zope.interface import implementer

from dnsrelay import log
from dnsrelay.addresses import is_address
from dnsrelay.resolvers import convert
from dnsrelay.resolvers.base import Stage

_NO_ADDRESS = (error.DomainError, error.AuthoritativeDomainError, defer.CancelledError)
_RECORD_TYPES = {IPv4Address: dns.A, IPv6Address: dns.AAAA}
_LOOPBACK = {dns.A: "127.0.0.1", dns.AAAA: "::1"}


@implementer(IHostResolution)
class HostResolution:
    """Looks up IPv4 and IPv6 concurrently, and tells the receiver when both are done."""

    def __init__(self, resolver: Stage, receiver: Any, name: str) -> None:
        self.name = name
        self._resolver = resolver
        self._receiver = receiver
        self._lookups: list[Deferred[list[Any]]] = []

    def start(self, port: int, families: Sequence[type] | None, transport: str) -> None:
        async def addresses(family: Any) -> list[Any]:
            return [family(transport, host, port) for host in await self._find(family)]

        self._receiver.resolutionBegan(self)
        wanted = [family for family in _RECORD_TYPES if families is None or family in families]
        self._lookups = [Deferred.fromCoroutine(addresses(family)) for family in wanted]
        defer.gatherResults(self._lookups).addCallback(self._deliver)

    def cancel(self) -> None:
        for lookup in self._lookups:
            lookup.cancel()

    async def _find(self, family: Any) -> list[str]:
        rdtype = _RECORD_TYPES[family]
        if is_address(self.name):  # endpoints also pass IP addresses to the resolver
            return [self.name] if (":" in self.name) == (family is IPv6Address) else []
        if self.name.lower().removesuffix(".") == "localhost":
            return [_LOOPBACK[rdtype]]
        try:
            answers, _, _ = await self._resolver.query(dns.Query(_encoded(self.name), rdtype))
        except _NO_ADDRESS:
            return []
        except Exception:
            log.logger.failure("Cannot resolve {name}", name=self.name)
            return []
        return convert.addresses_in(answers, rdtype)

    def _deliver(self, by_family: list[list[Any]]) -> None:
        # Alternate IPv6 and IPv4, so that a broken family causes only a short delay (RFC 8305).
        for address in filter(None, chain.from_iterable(zip_longest(*by_family))):
            self._receiver.addressResolved(address)
        self._receiver.resolutionComplete()


def _encoded(name: str) -> bytes:
    try:
        return dns.domainString(name)
    except UnicodeError:
        raise error.DNSFormatError(name) from None
