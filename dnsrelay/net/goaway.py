"""Hiding GOAWAY frames from h2, which would reject every frame that follows one.

RFC 9113, section 6.8, allows the streams that were already accepted to finish.
"""

from h2.exceptions import FrameTooLargeError

_HEADER_SIZE = 9
_LARGEST_PAYLOAD = 16384  # the default, which we never raise
_GOAWAY = 7
_PREFACE_SIZE = 24  # the bytes that a client sends before its first frame


class GoawayFilter:
    def __init__(self, from_client: bool = False) -> None:
        self._preface_left = _PREFACE_SIZE if from_client else 0
        self._buffer = bytearray()

    def feed(self, data: bytes) -> tuple[bytes, int | None]:
        """Return the complete frames other than GOAWAY, and the last stream ID of any GOAWAY."""
        buffer = self._buffer
        frames, last_stream = bytearray(data[: self._preface_left]), None
        buffer += data[self._preface_left :]
        self._preface_left -= len(frames)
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
