"""Messages on a stream, where each has a two-byte length prefix."""


def frame(message: bytes) -> bytes:
    return len(message).to_bytes(2) + message


def take_frame(buffer: bytearray) -> bytes | None:
    """Remove and return the first message, if all of it is there."""
    if len(buffer) < 2:
        return None
    end = 2 + (buffer[0] << 8 | buffer[1])
    if len(buffer) < end:
        return None
    message = bytes(buffer[2:end])
    del buffer[:end]
    return message
