"""Connecting to a host without asking the system for its address, which could be asking us."""

import socket
from collections.abc import Awaitable, Callable
from typing import Any

from twisted.internet import endpoints, error
from twisted.internet.defer import CancelledError, Deferred
from twisted.internet.interfaces import IProtocol, IProtocolFactory, IStreamClientEndpoint
from twisted.internet.protocol import Factory
from zope.interface import implementer

from dnsrelay.wire.addresses import is_address

_SECONDS_FOR_ONE_OF_SEVERAL = 1.5

FindAddresses = Callable[[str], Awaitable[list[str]]]


@implementer(IStreamClientEndpoint)
class HostEndpoint:
    def __init__(self, reactor: Any, host: str, port: int, find: FindAddresses) -> None:
        self._reactor = reactor
        self._host = host
        self._port = port
        self._find = find
        self._failed: set[str] = set()

    def connect(self, protocolFactory: IProtocolFactory) -> Deferred[IProtocol]:
        return Deferred.fromCoroutine(self._connect(protocolFactory))

    async def _connect(self, factory: IProtocolFactory) -> IProtocol:
        addresses = [self._host] if is_address(self._host) else await self._find(self._host)
        problem: Exception = socket.gaierror(f"found no address for {self._host}")
        addresses = sorted(addresses, key=self._failed.__contains__)
        for address in addresses:
            kind = endpoints.TCP6ClientEndpoint if ":" in address else endpoints.TCP4ClientEndpoint
            timeout = 30 if address == addresses[-1] else _SECONDS_FOR_ONE_OF_SEVERAL
            self._failed.add(address)
            try:
                protocol: Any = await kind(self._reactor, address, self._port, timeout).connect(
                    factory
                )
            except error.ConnectingCancelledError:
                raise CancelledError from None
            except error.ConnectError as failure:
                problem = OSError(failure.osError, str(failure.args[0] or type(failure).__doc__))
            else:
                self._failed.discard(address)
                protocol.transport.setTcpNoDelay(True)
                return protocol  # type: ignore[no-any-return]
        raise problem


def quiet_factory(protocol: Callable[[], Any]) -> Factory:
    factory: Factory = Factory.forProtocol(protocol)
    factory.noisy = False
    return factory
