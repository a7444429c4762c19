"""Where a reply leads, and a short way to read the usual answer section."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass

from dnsrelay.wire import codes, names
from dnsrelay.wire.records import (
    ADDRESS_SIZES,
    BLOT,
    FARTHEST_POINTER,
    POINTER_TO_QUESTION,
    RDATA_AT,
    scan,
)

_HEAD = struct.Struct("!2sHHIH")  # a pointer for the name, then type, class, TTL and size
_ADDRESS_RECORDS = {
    (rdtype, size): struct.Struct(f"{_HEAD.size}s{size}s") for rdtype, size in ADDRESS_SIZES.items()
}


@dataclass(slots=True)
class Answer:
    addresses: Sequence[bytes]  # with those that SVCB and HTTPS records give
    aliases: Sequence[str]  # the targets of its CNAME records


@dataclass(slots=True)
class StraightAnswer(Answer):
    """Aliases that lead on from the question, each from the one before, then any addresses."""

    targets: list[bytes]  # the aliases in wire form and lower case
    type: int | None  # of the addresses
    ttls: list[int]
    offsets: list[int]
    end: int
    blotted: bytes  # the message up to the end of the aliases, as `scan` reads names from it


def read_straight(wire: bytes, offset: int, count: int) -> StraightAnswer | None:
    """Check `count` records as `scan` would. None if they are malformed, or not straight."""
    aliases, targets, ttls, offsets = [], [], [], []
    expected = POINTER_TO_QUESTION
    blotted = wire[:offset]
    try:
        while count:
            owner, rdtype, rdclass, ttl, size = _HEAD.unpack_from(wire, offset)
            if owner != expected or rdclass != codes.IN:
                return None
            if rdtype != codes.CNAME:
                break
            ttls.append(ttl)
            offsets.append(offset + 2)
            start = offset + _HEAD.size
            blotted += owner + BLOT * RDATA_AT + wire[start : start + size]
            # The next record's name adds one pointer to this one's.
            target, offset = names.read_name(blotted, start, names.MOST_POINTERS - 1)
            if offset != start + size or start > FARTHEST_POINTER:
                return None
            aliases.append(names.to_text(target))
            targets.append(target.lower())
            expected = (0xC000 | start).to_bytes(2)
            count -= 1
        if not count:
            return StraightAnswer((), aliases, targets, None, ttls, offsets, offset, blotted)
        layout = _ADDRESS_RECORDS[rdtype, size]
    except (KeyError, struct.error, names.MalformedError):
        return None

    end = offset + count * layout.size
    if end > len(wire):
        return None
    addresses: Sequence[bytes]
    if count == 1:
        addresses = [wire[end - size : end]]
    else:
        heads, addresses = zip(*layout.iter_unpack(wire[offset:end]), strict=True)
        if len(set(heads)) > 1:
            return None
    ttls += [ttl] * count
    offsets += range(offset + 2, end, layout.size)
    return StraightAnswer(addresses, aliases, targets, rdtype, ttls, offsets, end, blotted)


def scan_rest(
    wire: bytes, start: int, count: int, straight: StraightAnswer | None
) -> tuple[list[int], int, list[int]]:
    """What `scan` gives, without checking again what `read_straight` has."""
    if straight is None:
        return scan(wire, start, count)
    rest = count - len(straight.offsets)
    if not rest:
        return straight.offsets, straight.end, []
    if straight.addresses:  # which are not blotted out yet
        return scan(wire, start, count)
    offsets, end, hop_by_hop = scan(straight.blotted + wire[straight.end :], straight.end, rest)
    return straight.offsets + offsets, end, hop_by_hop
