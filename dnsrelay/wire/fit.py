"""The one exit: fitting a reply to the client that asked."""

from enum import Enum, StrEnum

from dnsrelay.wire import codes, edns
from dnsrelay.wire.names import read_name
from dnsrelay.wire.records import (
    ADDRESS_SIZES,
    HEADER,
    RDATA_AT,
    TTL,
    TTL_AT,
    end_of,
)
from dnsrelay.wire.reply import Outcome, Reply
from dnsrelay.wire.request import Request


class Balance(StrEnum):
    ROTATE = "rotate"
    ONE = "one"
    OFF = "off"


class Channel(Enum):
    DATAGRAM = "udp"
    STREAM = "tcp"
    ENCRYPTED = "tls"


_DATAGRAM = Channel.DATAGRAM
_ECHOED_FLAGS = codes.OPCODE | codes.RD | codes.CD
_AUTHORITATIVE = (Outcome.LOCAL, Outcome.BLOCKED)


def fit(reply: Reply, request: Request, channel: Channel) -> bytes:
    """The bytes for this client: its ID, letter case, flags, OPT, TTLs and size."""
    wire = reply.wire
    _, given, questions, answers, authorities, additionals = HEADER.unpack_from(wire)
    flags = codes.QR | codes.RA | request.flags & _ECHOED_FLAGS | given & codes.TC
    flags |= reply.rcode & 15
    if reply.outcome in _AUTHORITATIVE:
        flags |= given & codes.AA
    if request.dnssec or request.flags & codes.AD:
        flags |= given & codes.AD

    if reply.age is not None and reply.age >= 1:
        wire = _aged(reply, int(reply.age))

    opt = edns.opt_record(request.dnssec, reply.error, reply.rcode) if request.udp_size else b""
    room = codes.STREAM_SIZE
    if channel is _DATAGRAM:
        room = request.udp_size or codes.CLASSIC_UDP_SIZE
    end = len(wire)
    if end + len(opt) > room:
        # The additional section may go without a word (RFC 2181, section 9).
        needed = answers + authorities
        end = end_of(wire, reply.offsets[needed - 1]) if needed else reply.start
        additionals = 0
        if end + len(opt) > room:
            flags |= codes.TC
            end, answers, authorities = reply.start, 0, 0
    if request.padded and channel is Channel.ENCRYPTED and end + len(opt) < room - 512:
        options = reply.error + edns.padding(end + len(opt), edns.REPLY_BLOCK)
        opt = edns.opt_record(request.dnssec, options, reply.rcode)

    additionals += bool(opt)
    header = HEADER.pack(request.id, flags, questions, answers, authorities, additionals)
    return header + request.question + wire[reply.start : end] + opt


def _aged(reply: Reply, seconds: int) -> bytes:
    wire = bytearray(reply.wire)
    for offset in reply.offsets:
        (ttl,) = TTL.unpack_from(wire, offset + TTL_AT)
        TTL.pack_into(wire, offset + TTL_AT, max(ttl - seconds, 0))
    return bytes(wire)


def interchangeable(reply: Reply, request: Request) -> list[int]:
    """The offsets of the addresses that answer the request, if there are several for one name."""
    if reply.answer_count < 2 or request.type not in ADDRESS_SIZES or request.cls != codes.IN:
        return []
    wire = reply.wire
    wanted = request.key[-5:-1]  # type and class
    offsets = []
    owners = set()
    start = reply.start
    for offset in reply.offsets[: reply.answer_count]:
        if wire.startswith(wanted, offset):
            offsets.append(offset)
            owners.add(wire[start:offset])
        start = end_of(wire, offset)
    if len(owners) > 1 and len({_spelled_out(owner, wire) for owner in owners}) > 1:
        return []
    return offsets if len(offsets) > 1 else []


def _spelled_out(owner: bytes, wire: bytes) -> bytes:
    return read_name(wire + owner, len(wire))[0].lower()


def arrange(reply: Reply, offsets: list[int], turn: int, balance: Balance) -> Reply:
    """The reply with the address whose turn it is in first place, or alone."""
    turn %= len(offsets)
    if turn:
        # Only the addresses move, so every pointer in the message stays true.
        wire = bytearray(reply.wire)
        size = end_of(reply.wire, offsets[0]) - offsets[0]
        for place, source in zip(offsets, offsets[turn:] + offsets[:turn], strict=True):
            wire[place + RDATA_AT : place + size] = reply.wire[source + RDATA_AT : source + size]
        reply = reply.copy()
        reply.wire = bytes(wire)
    if balance is Balance.ONE and not reply.answers_of_type(codes.RRSIG):
        places, spare = reply.offsets, set(offsets[1:])
        reply = reply.keeping(lambda index: places[index] not in spare)
    return reply
