"""DNS over HTTPS (RFC 8484) with HTTP/2, which some servers require and Twisted's Agent lacks."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from h2 import events
from h2.config import H2Configuration
from h2.connection import H2Connection
from h2.errors import ErrorCodes
from h2.exceptions import H2Error
from h2.settings import SettingCodes

from dnsrelay.net.goaway import GoawayFilter
from dnsrelay.upstream.address import UpstreamAddress
from dnsrelay.upstream.transports.base import Attempt, TransportError
from dnsrelay.upstream.transports.connection import (
    MAX_RESENDS,
    ConnectedTransport,
    Connection,
    Dial,
)
from dnsrelay.upstream.transports.http1 import DNS_MESSAGE, HTTP1Transport, reply_in
from dnsrelay.wire import codes

_MAX_STREAMS = 100  # the least that RFC 9113 advises a server to allow
_LARGEST_QUERY = 512


class HTTPSTransport(ConnectedTransport):
    """Tries HTTP/2, and switches to `http1` if the server does not offer HTTP/2."""

    def __init__(
        self, reactor: Any, spec: UpstreamAddress, dial: Dial, http1: HTTP1Transport
    ) -> None:
        super().__init__(reactor, dial, lambda _: _HTTP2Connection(self))
        self.spec = spec
        self.lacks_http2 = False
        self._http1 = http1

    def send(self, attempt: Attempt) -> None:
        if self.lacks_http2:
            self._http1.send(attempt)
        else:
            super().send(attempt)

    def close(self) -> None:
        self.lacks_http2 = False
        super().close()
        self._http1.close()


@dataclass
class _Response:
    status: int = 0
    age: bytes = b""
    body: bytes = b""


class _HTTP2Connection(Connection):
    owner: HTTPSTransport
    transport: Any

    def __init__(self, owner: HTTPSTransport) -> None:
        super().__init__(owner)
        self._h2 = H2Connection(H2Configuration(client_side=True))
        self._responses: dict[int, _Response] = {}  # by stream
        self._frames = GoawayFilter()
        self._headers = [
            (b":method", b"POST"),
            (b":scheme", b"https"),
            (b":authority", owner.spec.authority.encode()),
            (b":path", owner.spec.path.encode()),
            (b"content-type", DNS_MESSAGE),
            (b"accept", DNS_MESSAGE),
        ]

    def connectionMade(self) -> None:
        if self.transport.negotiatedProtocol != b"h2":
            self.owner.lacks_http2 = self.ready = True
            self.abort()
            return
        self._h2.initiate_connection()
        self._h2.update_settings({SettingCodes.ENABLE_PUSH: 0})
        super().connectionMade()

    def send_queued(self) -> None:
        h2 = self._h2
        streams = min(h2.remote_settings.max_concurrent_streams, _MAX_STREAMS)
        try:
            while self.queued and len(self.sent) < streams:
                if h2.outbound_flow_control_window < _LARGEST_QUERY:
                    break
                stream = h2.get_next_available_stream_id()
                attempt = self.mark_sent(stream)
                query = attempt.request.for_upstream(0, attempt.with_edns, pad=True)
                h2.send_headers(stream, [*self._headers, (b"content-length", b"%d" % len(query))])
                h2.send_data(stream, query, end_stream=True)
        except H2Error:
            self.abort()
        self.transport.write(h2.data_to_send())

    def dataReceived(self, data: bytes) -> None:
        try:
            frames, last_stream = self._frames.feed(data)
            for event in self._h2.receive_data(frames):
                self._handle(event)
        except H2Error:
            return self.abort()
        if last_stream is not None:
            self._go_away(last_stream)
        self.send_queued()

    def _go_away(self, last_stream: int) -> None:
        """Handle GOAWAY: accepted queries stay here, and the rest move to a new connection."""
        self.retired = True
        unaccepted = [attempt for stream, attempt in self.sent.items() if stream > last_stream]
        for attempt in [*unaccepted, *self.queued.values()]:
            if attempt.holder is self:
                self._try_again(attempt, "it closed the connection", counts=last_stream == 0)
        self.retire()

    def _try_again(self, attempt: Attempt, reason: str, counts: bool = True) -> None:
        attempt.resent += counts
        if attempt.resent < MAX_RESENDS:
            self.send_again(attempt)
        else:
            self.deliver(attempt, TransportError(reason, transient=True))

    def _handle(self, event: events.Event) -> None:
        if isinstance(event, events.DataReceived):
            self._h2.acknowledge_received_data(event.flow_controlled_length, event.stream_id)
        stream = getattr(event, "stream_id", 0)
        attempt = self.sent.get(stream)
        if attempt is None:
            return
        response = self._responses.setdefault(stream, _Response())
        if isinstance(event, events.ResponseReceived):
            headers = dict(event.headers)
            status = headers.get(b":status", b"")
            response.status = int(status[:3]) if status.isdigit() else 0
            response.age = headers.get(b"age", b"")
        elif isinstance(event, events.DataReceived):
            response.body += event.data
            if len(response.body) > codes.STREAM_SIZE:
                self.deliver(attempt, TransportError("its response is too large", transient=True))
        elif isinstance(event, events.StreamEnded):
            self.note_reply()
            self.deliver(attempt, reply_in(attempt, response.status, response.age, response.body))
        elif isinstance(event, events.StreamReset):
            self._try_again(attempt, "it reset the stream")

    def release(self, attempt: Attempt) -> None:
        stream = self._h2.streams.get(attempt.query_id)
        self._responses.pop(attempt.query_id, None)
        if stream is not None and not stream.closed:
            with suppress(H2Error):
                self._h2.reset_stream(attempt.query_id, ErrorCodes.CANCEL)
        super().release(attempt)
