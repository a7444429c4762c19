"""A reply, stored as its original bytes, with the reason why the relay chose it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, StrEnum, auto
from typing import Self

from dnsrelay.wire import codes, edns, names, svcb
from dnsrelay.wire.answer import Answer, read_simple_answer, scan_rest
from dnsrelay.wire.compact import is_compact_denial
from dnsrelay.wire.names import MalformedError
from dnsrelay.wire.records import (
    ADDRESS_SIZES,
    FIELDS,
    HEADER,
    RDATA_AT,
    TTL,
    TTL_AT,
    Record,
    end_of,
    read_records,
    scan,
    write_records,
)
from dnsrelay.wire.request import Request

FOREVER = float("inf")
LOCAL_TTL = 10  # short, so that clients soon notice a changed rule

_SOA_DATA = b"".join(
    [
        names.to_wire("dnsrelay.invalid"),
        names.to_wire("nobody.invalid"),
        *map(TTL.pack, [1, 3600, 600, 86400, LOCAL_TTL]),
    ]
)
_LONGEST_ERROR = 200
_CNAME_TYPE = codes.CNAME.to_bytes(2)
# Matches an OPT record with no extended response code, version or options. It may have any UDP
# size, and the DO flag may be set.
_EMPTY_OPT = re.compile(rb"\0\0\x29..\0\0[\0\x80]\0\0\0", re.DOTALL)


class Outcome(StrEnum):
    """How the relay handled a query."""

    BLOCKED = "blocked"
    LOCAL = "local"
    CACHED = "cached"
    RELAYED = "relayed"
    FAILED = "failed"
    REFUSED = "refused"


class CacheLifetime(Enum):
    """A limit on caching a reply, in addition to its TTLs."""

    AS_USUAL = auto()
    DURING_FALLBACK = auto()
    NEVER = auto()  # its upstream is no longer in use, or it was requested before a flush


AUTHORITATIVE = (Outcome.LOCAL, Outcome.BLOCKED)  # the answers that the relay makes itself
_RELAYED = Outcome.RELAYED  # looking up a member of an Enum is slow


@dataclass(slots=True, eq=False)
class Reply:
    """A DNS reply, and what the relay knows about it.

    A stage may modify only a reply that it created, because other replies may be shared.
    """

    wire: bytes  # a whole message, without its OPT record
    start: int  # where its first record begins
    offsets: Sequence[int]  # where each record's type, class and TTL are
    rcode: int
    outcome: Outcome
    reason: str = ""  # the rule with its file and line, or the upstream
    error: bytes = b""  # an Extended DNS Error option
    age: float | None = None  # seconds spent in the cache
    reusable_seconds: float = 0  # how long the same query gets this reply, if no rule changes
    sources: Sequence[str] = ()  # the lists that block the query, with the deciding list first
    via: str = ""  # the CNAME target or address that was blocked, if not the query name
    keep: CacheLifetime = CacheLifetime.AS_USUAL
    signed_for: float = FOREVER  # seconds until a signature that was checked expires
    broken_zone: str = ""  # where the chain of trust breaks, if the answer is bogus
    # The evidence that the upstream blocks the name, from the bogus answer that this reply
    # replaces.
    upstream_blocks: str = ""
    _answer: Answer | None = None

    @classmethod
    def parse(cls, wire: bytes, reason: str = "", start: int = 0) -> Self:
        """Parse an upstream's reply. `start` is where its question ends, if the caller knows."""
        reply = cls._parse(wire, reason, start)
        wire = reply.wire
        if wire[9] and not reply.rcode and is_compact_denial(wire, reply.start, reply.offsets):
            reply.rcode = codes.NXDOMAIN
            reply.wire = wire[:3] + (wire[3] | codes.NXDOMAIN).to_bytes() + wire[4:]
        return reply

    @classmethod
    def _parse(cls, wire: bytes, reason: str, start: int) -> Self:
        start = start or names.read_name(wire, codes.HEADER_SIZE)[1] + 4
        reply_id, flags, questions, answers, authorities, additionals = HEADER.unpack_from(wire)
        if questions != 1:
            raise MalformedError("it does not have exactly one question")
        count = answers + authorities + additionals
        if additionals and _EMPTY_OPT.match(wire, len(wire) - edns.OPT_SIZE):
            # Fast path: most replies end in an empty OPT record, which can simply be cut off.
            header = wire[:10] + (additionals - 1).to_bytes(2)
            bare = header + wire[codes.HEADER_SIZE : -edns.OPT_SIZE]
            simple = read_simple_answer(bare, start, answers)
            offsets, end, hop_by_hop = scan_rest(wire, start, count - 1, simple)
            if end == len(bare) and not hop_by_hop:
                reply = cls(bare, start, offsets, flags & 15, _RELAYED, reason)
                reply._answer = simple
                return reply

        offsets, end, hop_by_hop = scan(wire, start, count)
        reply = cls(wire[:end], start, offsets, flags & 15, _RELAYED, reason)
        if not hop_by_hop:
            return reply
        if offsets.index(hop_by_hop[0]) < answers + authorities:
            raise MalformedError("an OPT record is out of place")
        for offset in hop_by_hop:
            reply._read_opt(offset)
        if hop_by_hop != offsets[-1:]:
            reply._keep(lambda index: offsets[index] not in hop_by_hop)
            return reply
        offsets.pop()
        end = end_of(wire, offsets[-1]) if offsets else start
        header = HEADER.pack(reply_id, flags, 1, answers, authorities, additionals - 1)
        reply.wire = header + wire[codes.HEADER_SIZE : end]
        return reply

    def _read_opt(self, offset: int) -> None:
        rdtype, _, ttl, size = FIELDS.unpack_from(self.wire, offset)
        if rdtype != codes.OPT:
            return
        self.rcode |= ttl >> 24 << 4
        if size:
            options = edns.read_options(self.wire[offset + RDATA_AT : offset + RDATA_AT + size])
            error = options.get(codes.OPTION_ERROR, b"")
            if len(error) >= 2:
                text = error[2:_LONGEST_ERROR].decode(errors="ignore")
                self.error = edns.extended_error(int.from_bytes(error[:2]), text)

    @classmethod
    def build(
        cls,
        request: Request,
        outcome: Outcome,
        reason: str = "",
        rcode: int = codes.NOERROR,
        sections: Sequence[Sequence[Record]] = ((), (), ()),
        flags: int = 0,
    ) -> Self:
        flags |= codes.QR | rcode & 15
        head = HEADER.pack(0, flags, bool(request.question), *map(len, sections)) + request.question
        wire, offsets = write_records(head, (record for part in sections for record in part))
        return cls(wire, len(head), offsets, rcode, outcome, reason)

    @classmethod
    def local(
        cls,
        request: Request,
        reason: str,
        data: Sequence[tuple[int, bytes]] = (),
        rcode: int = codes.NOERROR,
        zone: str = "",
        ttl: int = LOCAL_TTL,
    ) -> Self:
        """Build a local answer, with a record for each (type, rdata) pair in `data`.

        If `data` is empty, build a denial with an SOA record.
        """
        owner = request.owner
        answers = [Record(owner, rdtype, codes.IN, ttl, rdata) for rdtype, rdata in data]
        apex = names.to_wire(zone) if zone else owner
        denial = [] if answers else [Record(apex, codes.SOA, request.cls, LOCAL_TTL, _SOA_DATA)]
        reply = cls.build(request, Outcome.LOCAL, reason, rcode, (answers, denial, ()), codes.AA)
        reply.reusable_seconds = FOREVER
        return reply

    @classmethod
    def nodata(cls, request: Request, reason: str, zone: str) -> Self:
        """Build the reply for a name that exists but has no records, except an SOA at the apex."""
        is_soa = (request.name, request.type, request.cls) == (zone, codes.SOA, codes.IN)
        return cls.local(request, reason, [(codes.SOA, _SOA_DATA)] if is_soa else [], zone=zone)

    @classmethod
    def failure(cls, request: Request, reason: str, code: int) -> Self:
        reply = cls.build(request, Outcome.FAILED, reason, codes.SERVFAIL)
        reply.error = edns.extended_error(code)
        return reply

    def copy(self) -> "Reply":
        return Reply(
            self.wire,
            self.start,
            self.offsets,
            self.rcode,
            self.outcome,
            self.reason,
            self.error,
            self.age,
            self.reusable_seconds,
            self.sources,
            self.via,
            self.keep,
            self.signed_for,
            self.broken_zone,
            self.upstream_blocks,
        )

    def with_ttls(self, ttls: Sequence[int]) -> "Reply":
        wire = bytearray(self.wire)
        for offset, ttl in zip(self.offsets, ttls, strict=True):
            TTL.pack_into(wire, offset + TTL_AT, ttl)
        reply = self.copy()
        reply.wire = bytes(wire)
        return reply

    def without_ad(self) -> "Reply":
        reply = self.copy()
        reply.wire = self.wire[:2] + (self.flags & ~codes.AD).to_bytes(2) + self.wire[4:]
        return reply

    def keeping(self, wanted: Callable[[int], bool]) -> "Reply":
        """Return a copy with only the records at the wanted positions."""
        reply = self.copy()
        reply._keep(wanted)
        return reply

    def with_sections(self, sections: Sequence[Sequence[Record]]) -> "Reply":
        """Return a copy with other records. AD is cleared, because they are not validated."""
        flags = self.flags & ~codes.AD
        head = HEADER.pack(0, flags, 1, *map(len, sections))
        head += self.wire[codes.HEADER_SIZE : self.start]
        reply = self.copy()
        reply.wire, reply.offsets = write_records(head, (r for part in sections for r in part))
        return reply

    def _keep(self, wanted: Callable[[int], bool]) -> None:
        # Later records may point into a dropped record, so all records are written again.
        reply_id, flags, _, answers, authorities, _ = HEADER.unpack_from(self.wire)
        counts = [0, 0, 0]
        kept = []
        for index, record in enumerate(read_records(self.wire, self.start, self.offsets)):
            if wanted(index):
                counts[(index >= answers) + (index >= answers + authorities)] += 1
                kept.append(record)
        head = HEADER.pack(reply_id, flags, 1, *counts) + self.wire[codes.HEADER_SIZE : self.start]
        self.wire, self.offsets = write_records(head, kept)

    @property
    def answer_count(self) -> int:
        return self.wire[6] << 8 | self.wire[7]

    @property
    def authority_count(self) -> int:
        return self.wire[8] << 8 | self.wire[9]

    @property
    def flags(self) -> int:
        return self.wire[2] << 8 | self.wire[3]

    def types(self) -> list[int]:
        wire = self.wire
        return [wire[offset] << 8 | wire[offset + 1] for offset in self.offsets]

    def ttls(self) -> list[int]:
        wire = self.wire
        return [TTL.unpack_from(wire, offset + TTL_AT)[0] for offset in self.offsets]

    def sections(self) -> tuple[list[Record], list[Record], list[Record]]:
        records = read_records(self.wire, self.start, self.offsets)
        answers, authorities = HEADER.unpack_from(self.wire)[3:5]
        boundary = answers + authorities
        return records[:answers], records[answers:boundary], records[boundary:]

    def soa_positions(self) -> list[int]:
        """Return the positions of the SOA records in the authority section, which mark a denial."""
        first = self.answer_count
        authorities = range(first, first + self.authority_count)
        return [index for index in authorities if self.type_at(index) == codes.SOA]

    def type_at(self, position: int) -> int:
        offset = self.offsets[position]
        return self.wire[offset] << 8 | self.wire[offset + 1]

    def owner_at(self, position: int) -> bytes:
        start = end_of(self.wire, self.offsets[position - 1]) if position else self.start
        return names.read_name(self.wire, start)[0]

    def is_signed(self) -> bool:
        return codes.RRSIG in self.types()[: self.answer_count]

    def may_have_aliases(self) -> bool:
        """Search for the bytes of the CNAME type, so that most replies need no parsing."""
        return self.wire.find(_CNAME_TYPE, self.start) >= 0

    def answer(self) -> Answer:
        if self._answer is None:
            simple = read_simple_answer(self.wire, self.start, self.answer_count)
            self._answer = simple or Answer(*self._read_answers(codes.CNAME))
        return self._answer

    def ptr_names(self) -> list[str]:
        return self._read_answers(codes.PTR)[1]

    def _read_answers(self, alias_type: int) -> tuple[list[bytes], list[str]]:
        wire = self.wire
        addresses, targets = [], []
        has_services = False
        for offset in self.offsets[: wire[6] << 8 | wire[7]]:
            rdtype, rdclass, _, size = FIELDS.unpack_from(wire, offset)
            offset += RDATA_AT
            if rdtype in ADDRESS_SIZES and rdclass == codes.IN:
                addresses.append(wire[offset : offset + size])
            elif rdtype == alias_type and size:
                targets.append(names.to_text(names.read_name(wire, offset)[0]))
            elif rdtype in svcb.TYPES:
                addresses += svcb.hints(wire[offset : offset + size])
                has_services = True
        # Clients also use the addresses in the additional section (RFC 9460, section 4).
        if has_services:
            additionals = (record for record in self.sections()[2] if record.cls == codes.IN)
            addresses += [record.rdata for record in additionals if record.type in ADDRESS_SIZES]
        return addresses, targets

    def addresses(self) -> list[bytes]:
        return list(self.answer().addresses)


def address_data(request: Request, addresses: Sequence[bytes]) -> list[tuple[int, bytes]]:
    """Return the addresses that answer the request, each with its record type."""
    if request.cls not in (codes.IN, codes.ANY):
        return []
    typed = [(codes.A if len(packed) == 4 else codes.AAAA, packed) for packed in addresses]
    return [(rdtype, packed) for rdtype, packed in typed if request.type in (rdtype, codes.ANY)]
