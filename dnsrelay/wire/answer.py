"""The addresses and aliases in a reply, and a fast parser for the usual answer section."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass

from dnsrelay.wire import codes, names
from dnsrelay.wire.records import (
    ADDRESS_SIZES,
    FARTHEST_POINTER,
    MASK,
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
    """The addresses and aliases in a reply, which are checked against the rules."""

    addresses: Sequence[bytes]  # including the address hints in SVCB and HTTPS records
    aliases: Sequence[str]  # the targets of its CNAME records


@dataclass(slots=True)
class SimpleAnswer(Answer):
    """The usual answer section: CNAMEs in order from the query name, then any addresses."""

    targets: list[bytes]  # the aliases in wire form and lower case
    type: int | None  # the record type of the addresses
    ttls: list[int]
    offsets: list[int]
    end: int
    masked: bytes  # the message up to the end of the aliases, masked in the same way as in `scan`


def read_simple_answer(wire: bytes, offset: int, count: int) -> SimpleAnswer | None:
    """Check `count` records as `scan` would. Return None if they are malformed or not simple."""
    aliases, targets, ttls, offsets = [], [], [], []
    expected = POINTER_TO_QUESTION
    masked = wire[:offset]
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
            masked += owner + MASK * RDATA_AT + wire[start : start + size]
            # The next record's name points to this target, which adds one more pointer.
            target, offset = names.read_name(masked, start, names.MAX_POINTERS - 1)
            if offset != start + size or start > FARTHEST_POINTER:
                return None
            aliases.append(names.to_text(target))
            targets.append(target.lower())
            expected = (0xC000 | start).to_bytes(2)
            count -= 1
        if not count:
            return SimpleAnswer((), aliases, targets, None, ttls, offsets, offset, masked)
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
    return SimpleAnswer(addresses, aliases, targets, rdtype, ttls, offsets, end, masked)


def scan_rest(
    wire: bytes, start: int, count: int, simple: SimpleAnswer | None
) -> tuple[list[int], int, list[int]]:
    """Return the same result as `scan`, but skip what `read_simple_answer` has already checked."""
    if simple is None:
        return scan(wire, start, count)
    rest = count - len(simple.offsets)
    if not rest:
        return simple.offsets, simple.end, []
    if simple.addresses:  # `simple.masked` does not cover the addresses
        return scan(wire, start, count)
    offsets, end, hop_by_hop = scan(simple.masked + wire[simple.end :], simple.end, rest)
    return simple.offsets + offsets, end, hop_by_hop
