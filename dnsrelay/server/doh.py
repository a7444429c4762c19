"""Serving DNS over HTTPS (RFC 8484)."""

import base64
from collections.abc import Callable
from functools import partial
from typing import Any

from twisted.web.resource import Resource
from twisted.web.server import NOT_DONE_YET

from dnsrelay.platform.datagrams import Send
from dnsrelay.server.dispatcher import Dispatcher
from dnsrelay.server.http import CappedRequest, QuietSite
from dnsrelay.upstream.transports.http1 import DNS_MESSAGE
from dnsrelay.wire.fit import Channel
from dnsrelay.wire.names import MalformedError
from dnsrelay.wire.reply import Reply


class _Request(CappedRequest):
    def __init__(self, on_query: Callable[[], None], *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.on_query = on_query


class _DNSQuery(Resource):
    isLeaf = True

    def __init__(self, dispatcher: Dispatcher) -> None:
        super().__init__()
        self._dispatcher = dispatcher

    def render(self, request: Any) -> bytes | int:
        request.setHeader(b"server", b"dnsrelay")
        if request.path != b"/dns-query":
            return _refuse(request, 404, b"DNS over HTTPS is at /dns-query")
        if request.method == b"GET":
            try:
                encoded = request.args[b"dns"][0]
                return self._serve(request, base64.urlsafe_b64decode(encoded + b"=="))
            except (KeyError, ValueError):
                return _refuse(request, 400, b"Give the query as ?dns=BASE64URL")
        if request.method != b"POST":
            request.setHeader(b"allow", b"GET, POST")
            return _refuse(request, 405, b"Use GET or POST")
        kind = (request.getHeader(b"content-type") or b"").partition(b";")[0]
        if kind.strip().lower() != DNS_MESSAGE:
            return _refuse(request, 415, b"The content type must be " + DNS_MESSAGE)
        return self._serve(request, request.content.getvalue())

    def _serve(self, request: Any, packet: bytes) -> bytes | int:
        gone: list[object] = []
        promised = False

        def send(reply: bytes) -> None:
            if not gone:
                request.write(_with_headers(request, reply))
                request.finish()

        def sender(index: int) -> Send:
            nonlocal promised
            promised = True
            request.notifyFinish().addErrback(gone.append)
            return send

        request.on_query()
        host = request.getClientAddress().host
        (reply,) = self._dispatcher.serve([packet], [host], sender, Channel.ENCRYPTED)
        if reply is not None:
            return _with_headers(request, reply)
        return NOT_DONE_YET if promised else _refuse(request, 400, b"That is not a DNS query")


def _with_headers(request: Any, reply: bytes) -> bytes:
    try:
        seconds = min(Reply.parse(reply).ttls(), default=0)
    except MalformedError:  # an error with no question
        seconds = 0
    request.setHeader(b"content-type", DNS_MESSAGE)
    request.setHeader(b"content-length", b"%d" % len(reply))
    request.setHeader(b"cache-control", b"private, max-age=%d" % seconds)  # it depends on who asks
    return reply


def _refuse(request: Any, code: int, reason: bytes) -> bytes:
    request.setResponseCode(code)
    request.setHeader(b"content-type", b"text/plain")
    return reason + b"\n"


class DoHSite(QuietSite):
    def __init__(self, dispatcher: Dispatcher, reactor: Any) -> None:
        super().__init__(_DNSQuery(dispatcher), CappedRequest, reactor)

    def protocol_for(self, address: Any, on_query: Callable[[], None]) -> Any:
        channel: Any = self.buildProtocol(address)
        channel.requestFactory = partial(_Request, on_query)
        return channel
