"""The HTTPS listener: it uses HTTP/2 if the client offers it, and otherwise HTTP/1.1."""

from collections.abc import Callable
from functools import partial
from typing import Any

from twisted.internet.protocol import Protocol, connectionDone
from twisted.python.failure import Failure
from twisted.web.resource import Resource
from twisted.web.server import NOT_DONE_YET

from dnsrelay.server.dispatcher import Dispatcher
from dnsrelay.server.http import CappedRequest, QuietSite
from dnsrelay.server.https import doh
from dnsrelay.server.https.http2 import HTTP2Server


class _DoHRequest(CappedRequest):
    """An HTTP/1.1 request with the callback that marks its connection as active."""

    def __init__(self, on_query: Callable[[], None], *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.on_query = on_query


class _DNSQuery(Resource):
    """The resource that passes HTTP/1.1 requests to `doh.serve`."""

    isLeaf = True

    def __init__(self, dispatcher: Dispatcher) -> None:
        super().__init__()
        self._dispatcher = dispatcher

    def render(self, request: Any) -> int:
        def send(response: doh.HTTPResponse) -> None:
            if not gone:
                request.setResponseCode(response.status)
                for name, value in response.headers:
                    request.setHeader(name, value)
                request.write(response.body)
                request.finish()

        gone: list[object] = []
        ended = request.notifyFinish().addErrback(gone.append)
        request.on_query()
        client, kind = request.getClientAddress().host, request.getHeader(b"content-type") or b""
        body = request.content.getvalue()
        given = doh.HTTPRequest(client, request.method, request.uri, kind, body, request.transport)
        if bridge := doh.serve(self._dispatcher, given, send):
            ended.addCallback(lambda _: bridge.close(connectionDone))
        return NOT_DONE_YET


class _ByALPN(Protocol):
    """Picks HTTP/2 or HTTP/1.1 when the first data arrives, after the TLS handshake has ended."""

    transport: Any

    def __init__(self, http1: Callable[[], Any], http2: Callable[[], HTTP2Server]) -> None:
        self._http1, self._http2 = http1, http2
        self._chosen: Any = None

    def dataReceived(self, data: bytes) -> None:
        if self._chosen is None:
            is_http2 = self.transport.negotiatedProtocol == b"h2"
            self._chosen = self._http2() if is_http2 else self._http1()
            self._chosen.makeConnection(self.transport)
        self._chosen.dataReceived(data)

    def before_closing(self) -> None:
        if isinstance(self._chosen, HTTP2Server):
            self._chosen.go_away()

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        if self._chosen is not None:
            self._chosen.connectionLost(reason)


class DoHSite(QuietSite):
    """Builds the protocol for each connection to the HTTPS port."""

    def __init__(self, dispatcher: Dispatcher, reactor: Any) -> None:
        super().__init__(_DNSQuery(dispatcher), CappedRequest, reactor)
        self._dispatcher = dispatcher

    def protocol_for(self, address: Any, on_query: Callable[[], None]) -> Protocol:
        def http1() -> Any:
            channel: Any = self.buildProtocol(address)
            channel.requestFactory = partial(_DoHRequest, on_query)
            return channel

        return _ByALPN(http1, partial(HTTP2Server, self._dispatcher, on_query))
