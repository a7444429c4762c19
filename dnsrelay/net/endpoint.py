"""Connecting to a host without the system's resolver, because that may be this relay."""

import errno
import socket
from collections.abc import Awaitable, Callable
from typing import Any

from twisted.internet import endpoints, error
from twisted.internet.defer import CancelledError, Deferred, FailureGroup, race, succeed
from twisted.internet.interfaces import IProtocol, IProtocolFactory, IStreamClientEndpoint
from twisted.internet.protocol import Factory
from zope.interface import implementer

from dnsrelay.addresses import is_address

_ATTEMPT_DELAY_SECONDS = 0.4

FindAddresses = Callable[[str], Awaitable[list[str]]]
Wrap = Callable[[IStreamClientEndpoint], IStreamClientEndpoint]


def socket_address(host: str, port: int) -> Any:
    """Return the socket address for an IP address.

    Raise OSError if its IPv6 zone names an interface that this machine does not have.
    """
    if "%" not in host:
        return host, port
    try:
        return socket.getaddrinfo(host, port, socket.AF_INET6, 0, 0, socket.AI_NUMERICHOST)[0][4]
    except socket.gaierror:
        raise OSError(f"this machine has no interface {host.partition('%')[2]}") from None


@implementer(IStreamClientEndpoint)
class _AddressEndpoint:
    """Connects to one address over TCP.

    It fails with an OSError whose text is suitable for logs.
    """

    def __init__(self, reactor: Any, address: str, port: int) -> None:
        self._reactor = reactor
        self._address = address
        self._port = port

    def connect(self, protocolFactory: IProtocolFactory) -> Deferred[IProtocol]:
        return Deferred.fromCoroutine(self._connect(protocolFactory))

    async def _connect(self, factory: IProtocolFactory) -> Any:
        address, port = self._address, self._port
        socket_address(address, port)  # Twisted would log a traceback for a bad zone
        kind = endpoints.TCP6ClientEndpoint if ":" in address else endpoints.TCP4ClientEndpoint
        try:
            protocol: Any = await kind(self._reactor, address, port).connect(factory)
        except error.ConnectingCancelledError:
            raise CancelledError from None
        except error.TimeoutError:  # Twisted's text for this error blames the user
            raise OSError(errno.ETIMEDOUT, f"{address} does not answer") from None
        except error.ConnectError as failure:
            raise OSError(failure.osError, str(failure.args[0] or type(failure).__doc__)) from None
        protocol.transport.setTcpNoDelay(True)
        return protocol


@implementer(IStreamClientEndpoint)
class HostEndpoint:
    """Tries a host's addresses in turn. Each starts as soon as the previous one fails or is slow.

    With a `wrap` such as TLS, an address counts as working only when the wrapper has connected too.
    """

    def __init__(
        self, reactor: Any, host: str, port: int, find: FindAddresses, wrap: Wrap | None = None
    ) -> None:
        self._reactor = reactor
        self._host = host
        self._port = port
        self._find = find
        self._wrap = wrap
        self._last_good = ""

    def connect(self, protocolFactory: IProtocolFactory) -> Deferred[IProtocol]:
        return Deferred.fromCoroutine(self._connect(protocolFactory))

    async def _connect(self, factory: IProtocolFactory) -> IProtocol:
        addresses = [self._host] if is_address(self._host) else await self._find(self._host)
        if not addresses:
            raise OSError(f"found no address for {self._host}")
        addresses = sorted(addresses, key=lambda address: address != self._last_good)
        turns: list[Deferred[None]] = [succeed(None), *(Deferred() for _ in addresses)]
        attempts = [
            Deferred.fromCoroutine(self._try(address, factory, turns[place], turns[place + 1]))
            for place, address in enumerate(addresses)
        ]
        try:
            # The other attempts are cancelled in the same step, so only one protocol is built.
            place, protocol = await race(attempts)
        except FailureGroup as group:
            errors: list[Any] = [failure.value for failure in group.failures]
            # Prefer an error from a server that was reached. It says more than a missing route.
            raise min(errors, key=lambda e: getattr(e, "errno", None) is not None) from None
        self._last_good = addresses[place]
        return protocol

    async def _try(
        self,
        address: str,
        factory: IProtocolFactory,
        turn: Deferred[None],
        next_turn: Deferred[None],
    ) -> IProtocol:
        await turn
        endpoint: IStreamClientEndpoint = _AddressEndpoint(self._reactor, address, self._port)
        if self._wrap:
            endpoint = self._wrap(endpoint)
        timer = self._reactor.callLater(_ATTEMPT_DELAY_SECONDS, next_turn.callback, None)
        try:
            return await endpoint.connect(factory)
        except OSError:
            if timer.active():
                next_turn.callback(None)
            raise
        finally:
            if timer.active():
                timer.cancel()


def quiet_factory(protocol: Callable[[], Any]) -> Factory:
    factory: Factory = Factory.forProtocol(protocol)
    factory.noisy = False
    return factory
