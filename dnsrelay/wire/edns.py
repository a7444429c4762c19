"""The OPT record (RFC 6891) and the options that the relay uses."""

import struct

from dnsrelay.wire import codes
from dnsrelay.wire.names import MalformedError

_OPT = struct.Struct("!BHHBBHH")
_OPTION = struct.Struct("!HH")

OPT_SIZE = _OPT.size
QUERY_BLOCK = 128  # RFC 8467
REPLY_BLOCK = 468


def opt_record(dnssec: bool, options: bytes = b"", rcode: int = 0) -> bytes:
    flags = codes.DO if dnssec else 0
    head = _OPT.pack(0, codes.OPT, codes.EDNS_UDP_SIZE, rcode >> 4, 0, flags, len(options))
    return head + options


def option(code: int, value: bytes) -> bytes:
    return _OPTION.pack(code, len(value)) + value


def padding(size: int, block: int) -> bytes:
    """Return the option that pads a message of `size` bytes to a multiple of `block`."""
    return option(codes.OPTION_PADDING, bytes(-(size + _OPTION.size) % block))


def extended_error(code: int, text: str = "") -> bytes:
    return option(codes.OPTION_ERROR, code.to_bytes(2) + text.encode())


def read_options(rdata: bytes) -> dict[int, bytes]:
    """Return the first value of each option, by option code."""
    options: dict[int, bytes] = {}
    offset = 0
    while offset + _OPTION.size <= len(rdata):
        code, size = _OPTION.unpack_from(rdata, offset)
        offset += _OPTION.size + size
        options.setdefault(code, rdata[offset - size : offset])
    if offset != len(rdata):
        raise MalformedError("an EDNS option is cut off")
    return options


STALE = extended_error(codes.EDE_STALE)
BARE_OPT = (opt_record(dnssec=False), opt_record(dnssec=True))
