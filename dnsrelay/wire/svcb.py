"""The address hints in the data of SVCB and HTTPS records (RFC 9460)."""

import struct

from dnsrelay.wire import codes
from dnsrelay.wire.names import LONGEST_LABEL

TYPES = (codes.SVCB, codes.HTTPS)
_MANDATORY, _IPV4_HINT, _IPV6_HINT = 0, 4, 6
_HINT_SIZES = {_IPV4_HINT: 4, _IPV6_HINT: 16}
_PARAMETER = struct.Struct("!HH")


def _split(rdata: bytes) -> tuple[bytes, list[tuple[int, bytes]]]:
    """Return the bytes of the priority and target, and the parameters, which may be cut short."""
    offset = 2
    while offset < len(rdata) and 0 < rdata[offset] <= LONGEST_LABEL:
        offset += rdata[offset] + 1
    # A compression pointer is forbidden here, but a lenient client would read past it.
    offset += 2 if rdata[offset : offset + 1] > b"\0" else 1
    head, parameters = rdata[:offset], []
    while offset + _PARAMETER.size <= len(rdata):
        key, size = _PARAMETER.unpack_from(rdata, offset)
        offset += _PARAMETER.size + size
        parameters.append((key, rdata[offset - size : offset]))
    return head, parameters


def _pieces(value: bytes, size: int) -> list[bytes]:
    return [value[start : start + size] for start in range(0, len(value) - size + 1, size)]


def hints(rdata: bytes) -> list[bytes]:
    found = []
    for key, value in _split(rdata)[1]:
        if key in _HINT_SIZES:
            found += _pieces(value, _HINT_SIZES[key])
    return found


def without_ipv6_hints(rdata: bytes) -> bytes:
    kept, parameters = _split(rdata)
    if all(key != _IPV6_HINT for key, _ in parameters):
        return rdata
    for key, value in parameters:
        if key == _MANDATORY:  # a client ignores a record that lacks a key named here
            value = b"".join(k for k in _pieces(value, 2) if int.from_bytes(k) != _IPV6_HINT)
        if key != _IPV6_HINT and (value or key != _MANDATORY):
            kept += _PARAMETER.pack(key, len(value)) + value
    return kept
