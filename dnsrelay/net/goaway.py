"""Keeping GOAWAY from h2, which would take it for the end and reject all that follows.

RFC 9113, section 6.8, lets the streams that were accepted go on to their end.
"""

from h2.exceptions import FrameTooLargeError

_HEADER_SIZE = 9
_LARGEST_PAYLOAD = 16384  # the default, which we never raise
_GOAWAY = 7


class GoawayFilter:
    def __init__(self) -> None:
        self._buffer = bytearray()

    def feed(self, data: bytes) -> tuple[bytes, int | None]:
        """The other frames that are whole by now, and the last stream that a GOAWAY names."""
        buffer = self._buffer
        buffer += data
        frames, last_stream = bytearray(), None
        while len(buffer) >= _HEADER_SIZE:
            size = int.from_bytes(buffer[:3])
            if size > _LARGEST_PAYLOAD:
                raise FrameTooLargeError(size)
            end = _HEADER_SIZE + size
            if len(buffer) < end:
                break
            if buffer[3] == _GOAWAY:
                last_stream = int.from_bytes(buffer[_HEADER_SIZE:end][:4]) & 0x7FFFFFFF
            else:
                frames += buffer[:end]
            del buffer[:end]
        return bytes(frames), last_stream
