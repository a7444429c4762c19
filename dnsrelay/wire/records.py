"""Finding records in a message, and writing new ones."""

import struct
from collections.abc import Iterable
from typing import NamedTuple

from dnsrelay.wire import codes
from dnsrelay.wire.names import MalformedError, read_name

HEADER = struct.Struct("!6H")
FIELDS = struct.Struct("!HHIH")  # what follows a record's name: type, class, TTL, size
TTL = struct.Struct("!I")
TTL_AT = 4  # offsets from the start of those fields
RDATA_AT = FIELDS.size

POINTER_TO_QUESTION = b"\xc0\x0c"
FARTHEST_POINTER = 0x3FFF
MASK = b"\x40"  # neither the length of a label nor a pointer

# Types whose data may hold compressed names (RFC 3597, section 4), as
# (bytes before the names, number of names, bytes after them or None for any).
_NAPTR = 35
_NAME_LAYOUTS: dict[int, tuple[int, int, int | None]] = {
    **dict.fromkeys([2, 3, 4, 5, 7, 8, 9, 12, 39], (0, 1, 0)),  # NS, CNAME, PTR, DNAME, mail
    **dict.fromkeys([15, 18, 21, 36], (2, 1, 0)),  # MX, AFSDB, RT, KX
    **dict.fromkeys([14, 17], (0, 2, 0)),  # MINFO, RP
    6: (0, 2, 20),  # SOA
    24: (18, 1, None),  # SIG
    26: (2, 2, 0),  # PX
    30: (0, 1, None),  # NXT
    33: (6, 1, 0),  # SRV
    _NAPTR: (4, 1, 0),  # three strings also come before the name
}
ADDRESS_SIZES = {codes.A: 4, codes.AAAA: 16}


class Record(NamedTuple):
    """A record that is independent of any message, because its names are not compressed."""

    name: bytes
    type: int
    cls: int
    ttl: int
    rdata: bytes


def covered_type(record: Record) -> int | None:
    """Return the type that an RRSIG record signs, or None for any other record."""
    return int.from_bytes(record.rdata[:2]) if record.type == codes.RRSIG else None


def scan(wire: bytes, offset: int, count: int) -> tuple[list[int], int, list[int]]:
    """Check `count` records, and return where they are.

    The result is the offset of each record's fields, the end of the last record, and the offsets of
    the hop-by-hop records (OPT and TSIG), which are not part of the answer.
    """
    offsets, hop_by_hop = [], []
    # The relay rewrites TTLs and addresses, so no compressed name may point into them. To enforce
    # that, names are read from a copy in which those bytes are masked.
    masked = bytearray(wire)
    try:
        for _ in range(count):
            if wire.startswith(POINTER_TO_QUESTION, offset):
                offset += 2
            elif wire[offset] == 0:
                offset += 1
            else:
                offset = read_name(masked, offset)[1]
            offsets.append(offset)
            rdtype, rdclass, _, size = FIELDS.unpack_from(wire, offset)
            end = offset + RDATA_AT + size
            if rdtype in ADDRESS_SIZES and rdclass == codes.IN:
                if size != ADDRESS_SIZES[rdtype]:
                    raise MalformedError("an address has the wrong size")
                masked[offset:end] = MASK * (end - offset)
            else:
                masked[offset : end - size] = MASK * RDATA_AT
                if rdtype in _NAME_LAYOUTS and (size or rdclass == codes.IN):
                    _expand(masked, rdtype, end - size, end)
                elif rdtype == codes.OPT or rdtype == codes.TSIG:
                    hop_by_hop.append(offset)
            offset = end
    except (IndexError, struct.error):
        raise MalformedError("a record is cut off") from None
    if offset > len(wire):
        raise MalformedError("a record is cut off")
    return offsets, offset, hop_by_hop


def end_of(wire: bytes, fields: int) -> int:
    return fields + RDATA_AT + (wire[fields + 8] << 8 | wire[fields + 9])


def read_records(wire: bytes, start: int, offsets: Iterable[int]) -> list[Record]:
    """Extract consecutive records that `scan` has checked. The first record begins at `start`."""
    records = []
    for offset in offsets:
        name = read_name(wire, start)[0]
        rdtype, rdclass, ttl, size = FIELDS.unpack_from(wire, offset)
        start = offset + RDATA_AT + size
        if rdtype in _NAME_LAYOUTS and size:
            rdata = _expand(wire, rdtype, start - size, start)
        else:
            rdata = wire[start - size : start]
        records.append(Record(name, rdtype, rdclass, ttl, rdata))
    return records


def _first_name_at(wire: bytes | bytearray, rdtype: int, start: int) -> int:
    offset = start + _NAME_LAYOUTS[rdtype][0]
    if rdtype == _NAPTR:
        for _ in range(3):
            offset += 1 + wire[offset]
    return offset


def _expand(wire: bytes | bytearray, rdtype: int, start: int, end: int) -> bytes:
    _, count, after = _NAME_LAYOUTS[rdtype]
    offset = _first_name_at(wire, rdtype, start)
    rdata = bytes(wire[start:offset])
    for _ in range(count):
        name, offset = read_name(wire, offset)
        rdata += name
    if offset > end or after not in (None, end - offset):
        raise MalformedError("a record has the wrong size")
    return rdata + wire[offset:end]


def canonical_rdata(record: Record) -> bytes:
    """Return the data as it is signed, with its names in lower case (RFC 4034, section 6.2)."""
    rdata = record.rdata
    if record.type not in _NAME_LAYOUTS or not rdata:
        return rdata
    start = end = _first_name_at(rdata, record.type, 0)
    for _ in range(_NAME_LAYOUTS[record.type][1]):
        end = read_name(rdata, end)[1]
    return rdata[:start] + rdata[start:end].lower() + rdata[end:]


def write_records(head: bytes, records: Iterable[Record]) -> tuple[bytes, list[int]]:
    """Append records to a header and question. Return the message and the offsets of the fields."""
    wire = bytearray(head)
    pointers = {head[codes.HEADER_SIZE : -4].lower(): POINTER_TO_QUESTION}
    offsets = []
    for name, rdtype, rdclass, ttl, rdata in records:
        pointer = pointers.get(name.lower())
        if pointer is None and len(wire) <= FARTHEST_POINTER:
            pointers[name.lower()] = (0xC000 | len(wire)).to_bytes(2)
        wire += pointer or name
        offsets.append(len(wire))
        wire += FIELDS.pack(rdtype, rdclass, ttl, len(rdata)) + rdata
        # The target is likely to be the next record's name.
        if rdtype == codes.CNAME and len(wire) <= FARTHEST_POINTER:
            pointers.setdefault(rdata.lower(), (0xC000 | len(wire) - len(rdata)).to_bytes(2))
    return bytes(wire), offsets
