"""Turning a reply into the response for one client. All responses are built here."""

from enum import StrEnum

from dnsrelay.wire import codes, edns
from dnsrelay.wire.compact import is_compact_denial
from dnsrelay.wire.records import (
    HEADER,
    TTL,
    TTL_AT,
    end_of,
)
from dnsrelay.wire.reply import AUTHORITATIVE, Reply
from dnsrelay.wire.request import Request


class Channel(StrEnum):
    """How a response travels to the client, which decides its size limit and padding."""

    DATAGRAM = "udp"
    STREAM = "tcp"
    ENCRYPTED = "tls"


_DATAGRAM = Channel.DATAGRAM
_ECHOED_FLAGS = codes.OPCODE | codes.RD | codes.CD


def render_response(reply: Reply, request: Request, channel: Channel) -> bytes:
    """Return the response with this client's ID, letter case, flags, OPT, TTLs and size limit."""
    wire = reply.wire
    _, given, questions, answers, authorities, additionals = HEADER.unpack_from(wire)
    flags = codes.QR | codes.RA | request.flags & _ECHOED_FLAGS | given & codes.TC
    if reply.rcode and not (request.dnssec_ok and _was_noerror(reply)):
        flags |= reply.rcode & 15
    if reply.outcome in AUTHORITATIVE:
        flags |= given & codes.AA
    if request.dnssec_ok or request.flags & codes.AD:
        flags |= given & codes.AD

    if reply.age is not None and reply.age >= 1:
        wire = _aged(reply, int(reply.age))

    opt = b""
    if request.udp_size:
        opt = edns.BARE_OPT[request.dnssec_ok]
        if reply.error or reply.rcode > 15:
            opt = edns.opt_record(request.dnssec_ok, reply.error, reply.rcode)
    room = codes.STREAM_SIZE
    if channel is _DATAGRAM:
        room = request.udp_size or codes.CLASSIC_UDP_SIZE
    end = len(wire)
    if end + len(opt) > room:
        # The additional section may be dropped without setting TC (RFC 2181, section 9).
        needed = answers + authorities
        end = end_of(wire, reply.offsets[needed - 1]) if needed else reply.start
        additionals = 0
        if end + len(opt) > room:
            flags |= codes.TC
            end, answers, authorities = reply.start, 0, 0
    if request.padded and channel is Channel.ENCRYPTED and end + len(opt) < room - 512:
        options = reply.error + edns.padding(end + len(opt), edns.REPLY_BLOCK)
        opt = edns.opt_record(request.dnssec_ok, options, reply.rcode)

    additionals += bool(opt)
    header = HEADER.pack(request.id, flags, questions, answers, authorities, additionals)
    return header + request.question + wire[reply.start : end] + opt


def _was_noerror(reply: Reply) -> bool:
    """Whether the reply is a compact denial that the relay converted to NXDOMAIN.

    A validator may reject NXDOMAIN with such a proof (RFC 9824, section 5).
    """
    denied = reply.rcode == codes.NXDOMAIN
    return denied and is_compact_denial(reply.wire, reply.start, reply.offsets)


def _aged(reply: Reply, seconds: int) -> bytes:
    wire = bytearray(reply.wire)
    for offset in reply.offsets:
        (ttl,) = TTL.unpack_from(wire, offset + TTL_AT)
        TTL.pack_into(wire, offset + TTL_AT, max(ttl - seconds, 0))
    return bytes(wire)


def ttl_ends(reply: Reply, request: Request, response: bytes) -> list[int]:
    """Return where each TTL ends in a response, which may omit the reply's last records."""
    count = sum(HEADER.unpack_from(response)[3:]) - bool(request.udp_size)
    return [offset + TTL_AT + TTL.size for offset in reply.offsets[:count]]
