"""DNS on a stream, pipelined (RFC 7766). The stream may be TLS (RFC 7858)."""

from dnsrelay.upstream.transports.base import random_id, result_of
from dnsrelay.upstream.transports.connection import ConnectedTransport, Connection
from dnsrelay.wire.framing import frame, take_frame


class StreamConnection(Connection):
    def __init__(self, owner: ConnectedTransport, padded: bool = False) -> None:
        super().__init__(owner)
        self._padded = padded
        self._buffer = bytearray()

    def send_queued(self) -> None:
        assert self.transport is not None
        while self.queued:
            attempt = self.mark_sent(random_id(self.sent))
            query = attempt.request.for_upstream(attempt.query_id, attempt.with_edns, self._padded)
            self.transport.write(frame(query))

    def dataReceived(self, data: bytes) -> None:
        self._buffer += data
        while (wire := take_frame(self._buffer)) is not None:
            attempt = self.sent.get(int.from_bytes(wire[:2]))
            if attempt and (result := result_of(attempt, wire)):
                self.note_reply()
                self.deliver(attempt, result)
