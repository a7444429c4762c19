"""HTTP/1.1 through Twisted's Agent, using the relay's endpoints."""

from collections.abc import Callable
from typing import Any

from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IStreamClientEndpoint
from twisted.internet.protocol import Protocol, connectionDone
from twisted.python.failure import Failure
from twisted.web import client
from twisted.web.http import PotentialDataLoss
from twisted.web.iweb import IAgentEndpointFactory
from zope.interface import implementer

_MAX_IDLE_CONNECTIONS = 16
LOST = (client.ResponseFailed, client.RequestTransmissionFailed)


@implementer(IAgentEndpointFactory)
class _Endpoints:
    """Adapts a function to the endpoint factory interface that Twisted's Agent needs."""

    def __init__(self, endpoint: Callable[[Any], IStreamClientEndpoint]) -> None:
        self._endpoint = endpoint

    def endpointForURI(self, uri: Any) -> IStreamClientEndpoint:
        return self._endpoint(uri)


def make_agent(
    reactor: Any, endpoint: Callable[[Any], IStreamClientEndpoint], persistent: bool
) -> tuple[Any, Any]:
    """Return an Agent and its connection pool."""
    pool = client.HTTPConnectionPool(reactor, persistent)
    pool.maxPersistentPerHost = _MAX_IDLE_CONNECTIONS
    pool._factory.noisy = False
    return client.Agent.usingEndpointFactory(reactor, _Endpoints(endpoint), pool=pool), pool


class _Body(Protocol):
    """Collects a response body, and stops reading if it exceeds the limit."""

    transport: Any

    def __init__(self, limit: int) -> None:
        self.done: Deferred[bytes] = Deferred(lambda _: self.transport.stopProducing())
        self._room = limit
        self._parts: list[bytes] = []

    def dataReceived(self, data: bytes) -> None:
        self._room -= len(data)
        if self._room >= 0:
            self._parts.append(data)
        elif not self.done.called:
            self.done.errback(ValueError("the body is too large"))
            self.transport.stopProducing()

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        parts, self._parts = self._parts, []
        if self.done.called:
            return
        if reason.check(client.ResponseDone, PotentialDataLoss):
            self.done.callback(b"".join(parts))
        else:
            self.done.errback(reason)


def read_body(response: Any, limit: int) -> Deferred[bytes]:
    body = _Body(limit)
    response.deliverBody(body)
    return body.done
