"""Spreading clients over a name's addresses."""

from enum import StrEnum

from dnsrelay.wire import codes
from dnsrelay.wire.answer import SimpleAnswer
from dnsrelay.wire.names import read_name
from dnsrelay.wire.records import ADDRESS_SIZES, RDATA_AT, end_of
from dnsrelay.wire.reply import Reply
from dnsrelay.wire.request import Request


class Balance(StrEnum):
    """How to serve a name's addresses: in rotating order, one at a time, or unchanged."""

    ROTATE = "rotate"
    ONE = "one"
    OFF = "off"


def interchangeable(reply: Reply, request: Request) -> list[int]:
    """Return the offsets of the requested addresses, if there are several and all have one name."""
    count = reply.answer_count
    if count < 2 or request.type not in ADDRESS_SIZES or request.cls != codes.IN:
        return []
    answer = reply.answer()
    if isinstance(answer, SimpleAnswer):
        has_several = answer.type == request.type and len(answer.addresses) > 1
        return answer.offsets[len(answer.aliases) :] if has_several else []
    wire = reply.wire
    wanted = request.question[-4:]  # type and class
    offsets = []
    owners = {}  # where each spelling of an owner's name begins
    start = reply.start
    for offset in reply.offsets[:count]:
        if wire.startswith(wanted, offset):
            offsets.append(offset)
            owners[wire[start:offset]] = start
        start = end_of(wire, offset)
    if len(owners) > 1 and len({read_name(wire, at)[0].lower() for at in owners.values()}) > 1:
        return []
    return offsets if len(offsets) > 1 else []


def rotated(wire: bytes, offsets: list[int], turn: int) -> bytes:
    """Rotate the addresses. Nothing else moves, so every compression pointer stays valid."""
    turn %= len(offsets)
    if not turn:
        return wire
    turned = bytearray(wire)
    end = end_of(wire, offsets[0]) - offsets[0]
    for place, source in zip(offsets, offsets[turn:] + offsets[:turn], strict=True):
        turned[place + RDATA_AT : place + end] = wire[source + RDATA_AT : source + end]
    return bytes(turned)


def _first_only(reply: Reply, offsets: list[int]) -> Reply:
    """Remove all addresses but the first, unless the answer is signed."""
    if reply.is_signed():
        return reply
    others = set(offsets[1:])
    return reply.keeping(lambda index: reply.offsets[index] not in others).without_ad()


def arrange(reply: Reply, offsets: list[int], turn: int, balance: Balance) -> Reply:
    """Return the reply with this turn's address first. `Balance.ONE` also removes the others."""
    if turn % len(offsets):
        reply = reply.copy()
        reply.wire = rotated(reply.wire, offsets, turn)
    return _first_only(reply, offsets) if balance is Balance.ONE else reply
