"""The PROXY protocol, version 2, by which a trusted proxy passes on the client's address."""

from functools import lru_cache

from twisted.protocols.haproxy._exceptions import InvalidProxyHeader
from twisted.protocols.haproxy._v2parser import V2Parser  # the public API works only with TCP

SIGNATURE = V2Parser.PREFIX
_FIXED_SIZE = 16
_IPV6_FAMILY = 2


def header_size(data: bytes | bytearray) -> int:
    """Return the size of the header at the start of `data`.

    It exceeds `len(data)` if incomplete.
    """
    return _FIXED_SIZE + int.from_bytes(data[14:_FIXED_SIZE])


def source_of(header: bytes) -> str:
    """Return the client's address, or "" for the proxy's own query. Raises ValueError."""
    if len(header) != header_size(header):
        raise ValueError("the PROXY header is cut off")
    # Ports and options differ in every header. Without them, one client's headers are identical and
    # can be cached.
    end = _FIXED_SIZE + (32 if header[13] >> 4 == _IPV6_FAMILY else 8)
    return _parse(header[:end] + bytes(min(len(header[end:]), 4)))


@lru_cache(maxsize=20_000)
def _parse(header: bytes) -> str:
    try:
        source = V2Parser.parse(header).source
    except InvalidProxyHeader:
        raise ValueError("the PROXY header is malformed") from None
    return str(getattr(source, "host", ""))
