"""Answering a request for DNS over HTTPS (RFC 8484), in any version of HTTP."""

import base64
from collections.abc import Callable
from typing import Any, NamedTuple
from urllib.parse import parse_qs

from twisted.internet.protocol import connectionDone

from dnsrelay.platform.datagrams import Send
from dnsrelay.server.bridge import StreamBridge
from dnsrelay.server.dispatcher import Dispatcher
from dnsrelay.upstream.transports.http1 import DNS_MESSAGE
from dnsrelay.wire.names import MalformedError
from dnsrelay.wire.render import Channel
from dnsrelay.wire.reply import Reply


class HTTPRequest(NamedTuple):
    client: str
    method: bytes
    target: bytes  # the path with its query
    content_type: bytes
    body: bytes
    transport: Any = None


class HTTPResponse(NamedTuple):
    status: int
    headers: list[tuple[bytes, bytes]]
    body: bytes


def serve(
    dispatcher: Dispatcher, request: HTTPRequest, send: Callable[[HTTPResponse], None]
) -> StreamBridge | None:
    """Answer a request by calling `send` once, now or later.

    A method of the factory may drop the query, and `send` is then never called. If this function
    returns a bridge, the caller must therefore close the bridge when the connection ends.
    """
    packet = _packet_in(request)
    if isinstance(packet, HTTPResponse):
        send(packet)
        return None
    promised = False
    bridge: StreamBridge | None = None

    def finish(response: HTTPResponse) -> None:
        send(response)
        if bridge is not None:
            bridge.close(connectionDone)

    def send_answer(reply: bytes) -> None:
        finish(_answer(reply))

    def sender(index: int) -> Send:
        nonlocal promised
        promised = True
        return send_answer if bridge is None else bridge

    if factory := dispatcher.hooks:
        bridge = StreamBridge(request.transport, request.client, send_answer, lambda more: None)
        if not bridge.open(factory):
            send(_refusal(403, b"This client is refused"))
            return None
    (reply,) = dispatcher.serve([packet], [request.client], sender, Channel.ENCRYPTED)
    if reply is not None:
        send_answer(reply)
    elif not promised:
        finish(_refusal(400, b"That is not a DNS query"))
    return bridge


def _packet_in(request: HTTPRequest) -> bytes | HTTPResponse:
    path, _, query = request.target.partition(b"?")
    if path != b"/dns-query":
        return _refusal(404, b"DNS over HTTPS is at /dns-query")
    if request.method == b"GET":
        try:
            return base64.urlsafe_b64decode(parse_qs(query.decode())["dns"][0] + "==")
        except (KeyError, ValueError):
            return _refusal(400, b"Give the query as ?dns=BASE64URL")
    if request.method != b"POST":
        return _refusal(405, b"Use GET or POST", (b"allow", b"GET, POST"))
    if request.content_type.partition(b";")[0].strip().lower() != DNS_MESSAGE:
        return _refusal(415, b"The content type must be " + DNS_MESSAGE)
    return request.body


def _answer(reply: bytes) -> HTTPResponse:
    try:
        seconds = min(Reply.parse(reply).ttls(), default=0)
    except MalformedError:  # an error with no question
        seconds = 0
    caching = b"private, max-age=%d" % seconds  # private, because clients' answers differ
    return _response(200, DNS_MESSAGE, reply, (b"cache-control", caching))


def _refusal(status: int, reason: bytes, *headers: tuple[bytes, bytes]) -> HTTPResponse:
    return _response(status, b"text/plain", reason + b"\n", *headers)


def _response(status: int, kind: bytes, body: bytes, *more: tuple[bytes, bytes]) -> HTTPResponse:
    headers = [(b"server", b"dnsrelay"), (b"content-type", kind), *more]
    return HTTPResponse(status, [*headers, (b"content-length", b"%d" % len(body))], body)
