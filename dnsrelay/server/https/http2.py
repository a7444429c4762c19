"""Serving DNS over HTTP/2.

Twisted's HTTP/2 server is not used, for two reasons. It ends the connection when a request is
cancelled before it is read. Also, a browser's long-lived connection overflows its tree of stream
priorities. DNS answers are small and need no priorities.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any
from weakref import WeakSet

from h2 import events
from h2.config import H2Configuration
from h2.connection import H2Connection
from h2.errors import ErrorCodes
from h2.exceptions import FrameTooLargeError, H2Error
from h2.settings import SettingCodes
from twisted.internet.interfaces import IPushProducer
from twisted.internet.protocol import Protocol, connectionDone
from twisted.python.failure import Failure
from zope.interface import implementer

from dnsrelay import limits
from dnsrelay.net.goaway import GoawayFilter
from dnsrelay.server.bridge import StreamBridge
from dnsrelay.server.dispatcher import Dispatcher
from dnsrelay.server.https import doh
from dnsrelay.wire import codes

_MAX_STREAMS = 100  # the limit that h2 announces to clients
_SLICE_BYTES = 4096  # so that streams beyond the limit are refused before they pile up in h2


@implementer(IPushProducer)
class HTTP2Server(Protocol):
    """Serves DNS queries on one HTTP/2 connection."""

    transport: Any

    def __init__(self, dispatcher: Dispatcher, on_query: Callable[[], None]) -> None:
        self._dispatcher = dispatcher
        self._on_query = on_query
        self._h2 = H2Connection(H2Configuration(client_side=False))
        self._incoming: dict[int, tuple[dict[bytes, bytes], bytearray]] = {}  # headers and body
        self._resolving: set[int] = set()
        self._outgoing: dict[int, bytes] = {}  # what flow control still holds back
        # This includes cancelled queries, so that a client cannot avoid the limit by cancelling.
        self._unanswered = 0
        self._bridges: WeakSet[StreamBridge] = WeakSet()
        self._frames = GoawayFilter(from_client=True)
        self._client_is_leaving = False

    def connectionMade(self) -> None:
        self.transport.registerProducer(self, True)
        self._h2.initiate_connection()
        # A client may open too many streams before it has read our limit. h2 would then end the
        # connection, but only the extra streams should fail (RFC 9113, section 5.1.2).
        del self._h2.local_settings[SettingCodes.MAX_CONCURRENT_STREAMS]

    def dataReceived(self, data: bytes) -> None:
        if not self.connected:
            return
        try:
            frames, goaway = self._frames.feed(data)
            for start in range(0, len(frames), _SLICE_BYTES):
                for event in self._h2.receive_data(frames[start : start + _SLICE_BYTES]):
                    with suppress(H2Error):  # a later frame may have closed its stream already
                        self._handle(event)
        except H2Error as error:
            if isinstance(error, FrameTooLargeError):  # for other errors, h2 has sent a GOAWAY
                self._h2.close_connection(ErrorCodes.FRAME_SIZE_ERROR)
            self._flush()
            self.connected = False
            self.transport.loseConnection()
            return
        # The streams that are open still get their answers (RFC 9113, section 6.8).
        self._client_is_leaving |= goaway is not None
        self._flush()

    def _handle(self, event: events.Event) -> None:
        if isinstance(event, events.RequestReceived):
            if self._open_streams >= _MAX_STREAMS:
                return self._h2.reset_stream(event.stream_id, ErrorCodes.REFUSED_STREAM)
            self._incoming[event.stream_id] = dict(event.headers), bytearray()
        elif isinstance(event, events.DataReceived):
            self._add_to_body(event.stream_id, event.data)
            self._h2.acknowledge_received_data(event.flow_controlled_length, event.stream_id)
        elif isinstance(event, events.StreamEnded) and event.stream_id in self._incoming:
            self._serve(event.stream_id, *self._incoming.pop(event.stream_id))
        elif isinstance(event, events.StreamReset):
            self._incoming.pop(event.stream_id, None)
            self._outgoing.pop(event.stream_id, None)
            self._resolving.discard(event.stream_id)

    @property
    def _open_streams(self) -> int:
        return len(self._incoming) + len(self._resolving) + len(self._outgoing)

    def _add_to_body(self, stream: int, data: bytes) -> None:
        if stream in self._incoming:
            body = self._incoming[stream][1]
            body += data[: codes.STREAM_SIZE + 1 - len(body)]

    def _serve(self, stream: int, headers: dict[bytes, bytes], body: bytearray) -> None:
        if self._unanswered >= limits.QUERIES_PER_CONNECTION:
            return self._h2.reset_stream(stream, ErrorCodes.REFUSED_STREAM)
        self._unanswered += 1
        self._resolving.add(stream)
        if len(body) > codes.STREAM_SIZE:
            return self._respond(stream, doh.HTTPResponse(413, [], b""))
        self._on_query()
        method, path, kind = (headers.get(n, b"") for n in (b":method", b":path", b"content-type"))
        client = self.transport.getPeer().host
        request = doh.HTTPRequest(client, method, path, kind, bytes(body), self.transport)
        if bridge := doh.serve(self._dispatcher, request, partial(self._respond, stream)):
            self._bridges.add(bridge)

    def _respond(self, stream: int, response: doh.HTTPResponse) -> None:
        self._unanswered -= 1
        self._resolving.discard(stream)
        headers = [(b":status", b"%d" % response.status), *response.headers]
        with suppress(H2Error):  # the client may have cancelled the stream
            self._h2.send_headers(stream, headers, end_stream=not response.body)
            self._outgoing[stream] = response.body
        self._flush()

    def _flush(self) -> None:
        if not self.connected:
            return
        for stream in list(self._outgoing):
            with suppress(H2Error):
                if rest := self._send_body(stream, self._outgoing.pop(stream)):
                    self._outgoing[stream] = rest
        self.transport.write(self._h2.data_to_send())
        if self._client_is_leaving and not self._open_streams:
            self._client_is_leaving = False
            self.transport.loseConnection()

    def _send_body(self, stream: int, body: bytes) -> bytes:
        """Send as much of the body as flow control allows, and return the rest."""
        h2 = self._h2
        while body and (room := h2.local_flow_control_window(stream)) > 0:
            size = min(room, h2.max_outbound_frame_size)
            h2.send_data(stream, body[:size], end_stream=len(body) <= size)
            body = body[size:]
        return body

    def go_away(self) -> None:
        with suppress(H2Error):
            self._h2.close_connection()
        self._flush()
        self.connected = False

    def pauseProducing(self) -> None:
        """Stop reading queries while the client is not reading its replies."""
        self.transport.pauseProducing()

    def resumeProducing(self) -> None:
        self.transport.resumeProducing()

    def stopProducing(self) -> None:
        self.connected = False

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self.connected = False
        for bridge in list(self._bridges):
            bridge.close(reason)
