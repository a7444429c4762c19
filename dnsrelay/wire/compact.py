"""Compact denial of existence (RFC 9824).

A zone that signs its answers on the fly returns NOERROR for a missing name, and marks the name as
missing in an NSEC or NSEC3 record. The relay converts such a reply to NXDOMAIN, because every stage
expects that code for a missing name. Only a client that set DO gets NOERROR, because its validator
expects the original code.
"""

from collections.abc import Sequence

from dnsrelay.wire import codes, names
from dnsrelay.wire.names import MalformedError
from dnsrelay.wire.records import FIELDS, HEADER, RDATA_AT, read_records

_NXNAME_BYTE, _NXNAME_BIT = codes.NXNAME // 8, 0x80 >> codes.NXNAME % 8


def is_compact_denial(wire: bytes, start: int, offsets: Sequence[int]) -> bool:
    """Whether a reply marks the name asked for, or the target of its aliases, as missing."""
    answers, authorities = HEADER.unpack_from(wire)[3:5]
    try:
        for index in range(answers, answers + authorities):
            if _lists_nxname(wire, offsets[index]):
                return _denies(wire, start, offsets, index)
    except (MalformedError, IndexError):
        pass  # an unreadable record does not mark the name as missing
    return False


def _lists_nxname(wire: bytes, offset: int) -> bool:
    rdtype, _, _, size = FIELDS.unpack_from(wire, offset)
    offset += RDATA_AT
    end = offset + size
    if rdtype == codes.NSEC:
        offset = names.read_name(wire, offset)[1]
    elif rdtype == codes.NSEC3:
        offset += 5 + wire[offset + 4]  # the parameters and the salt
        offset += 1 + wire[offset]  # the next hash
    else:
        return False
    bitmaps = wire[offset:end]
    if len(bitmaps) <= 2 + _NXNAME_BYTE or bitmaps[0] != 0 or bitmaps[1] <= _NXNAME_BYTE:
        return False
    return bool(bitmaps[2 + _NXNAME_BYTE] & _NXNAME_BIT)


def _denies(wire: bytes, start: int, offsets: Sequence[int], index: int) -> bool:
    records = read_records(wire, start, offsets)
    answers, proof = records[: HEADER.unpack_from(wire)[3]], records[index]
    asked_type = int.from_bytes(wire[start - 4 : start - 2])
    if any(asked_type in (record.type, codes.ANY) for record in answers):
        return False
    path = {wire[codes.HEADER_SIZE : start - 4].lower()}
    path.update(record.rdata.lower() for record in answers if record.type == codes.CNAME)
    ends = path - {record.name.lower() for record in answers}
    if proof.type == codes.NSEC:
        return proof.name.lower() in ends
    zone = proof.name[1 + proof.name[0] :].lower()  # only the validator computes the hash
    return any(names.is_within(name, zone) for name in ends)
