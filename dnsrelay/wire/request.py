"""A client's query, and the query that the relay sends upstream for it."""

import struct
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

from dnsrelay.identity import NOBODY, Identity
from dnsrelay.wire import cachekey, codes, edns, names
from dnsrelay.wire.names import MalformedError
from dnsrelay.wire.records import FIELDS, HEADER, RDATA_AT, scan

_TYPE_AND_CLASS = struct.Struct("!HH")

_MAX_FAST_QUERY_SIZE = 512


@dataclass(slots=True, eq=False)
class Request:
    """A parsed query, with the client that sent it."""

    id: int = 0
    flags: int = codes.RD
    client: Identity = NOBODY
    question: bytes = b""  # name, type and class, in the client's own letter case
    name: str = ""
    type: int = 0
    cls: int = codes.IN
    udp_size: int = 0  # 0 without EDNS
    dnssec_ok: bool = False
    padded: bool = False
    rejection: int = 0  # the response code for a query that cannot be served
    key: bytes = b""  # see cachekey.py
    # If the reply ends in an alias, the caller will look up the target.
    follows_aliases: bool = False

    @classmethod
    def parse(cls, wire: bytes, client: Identity = NOBODY) -> Self | None:
        """Parse a query. Return None for a message that must get no reply at all."""
        parsed = names.parse_fast(wire, codes.HEADER_SIZE)
        if parsed is None or len(wire) > _MAX_FAST_QUERY_SIZE:
            return cls._read(wire, client)
        name, text = parsed
        end = codes.HEADER_SIZE + len(name)
        template = _parse_template(wire[2 : codes.HEADER_SIZE], wire[end:])
        if template is None:
            return cls._read(wire, client)
        return cls(
            wire[0] << 8 | wire[1],
            template.flags,
            client,
            wire[codes.HEADER_SIZE : end + 4],
            text,
            template.type,
            template.cls,
            template.udp_size,
            template.dnssec_ok,
            template.padded,
            template.rejection,
            name + template.key[cachekey.AFTER_THE_ROOT],
        )

    @classmethod
    def _read(cls, wire: bytes, client: Identity) -> Self | None:
        if len(wire) < codes.HEADER_SIZE:
            return None
        query_id, flags, questions, answers, authorities, additionals = HEADER.unpack_from(wire)
        if flags & codes.QR:
            return None
        request = cls(query_id, flags, client)
        try:
            offset = request._read_question(wire) if questions == 1 else codes.HEADER_SIZE
            if answers or authorities or additionals:
                offset = request._read_records(wire, offset, answers + authorities, additionals)
            if questions != 1 or answers or offset != len(wire) or request.type == codes.OPT:
                raise MalformedError("not one plain question")
        except MalformedError:
            request.rejection = request.rejection or codes.FORMERR
        if flags & codes.OPCODE:
            request.rejection = codes.NOTIMP
        elif request.type in (codes.AXFR, codes.IXFR):
            request.rejection = request.rejection or codes.REFUSED
        request._set_key()
        return request

    @classmethod
    def ask(
        cls, name: bytes, rdtype: int, rdclass: int = codes.IN, client: Identity = NOBODY
    ) -> Self:
        """Build a query that the relay itself asks. `name` is in wire format."""
        question = name + _TYPE_AND_CLASS.pack(rdtype, rdclass)
        request = cls(0, codes.RD, client, question, names.to_text(name), rdtype, rdclass)
        request._set_key()
        return request

    def for_name(self, name: bytes) -> "Request":
        """Return a copy of this request for another name."""
        question = name + self.question[-4:]
        request = replace(self, question=question, name=names.to_text(name))
        request._set_key()
        return request

    def for_question(self, question: bytes) -> "Request":
        """Return a copy of this request with another name, type and class, given in wire format."""
        rdtype, rdclass = _TYPE_AND_CLASS.unpack(question[-4:])
        return replace(self, question=question, type=rdtype, cls=rdclass).for_name(question[:-4])

    def with_do_and_cd(self) -> "Request":
        """Return a copy with DO and CD set, as a validator sends it (RFC 6840, section 5.9)."""
        request = replace(self, flags=self.flags | codes.CD, dnssec_ok=True)
        request._set_key()
        return request

    def _set_key(self) -> None:
        self.key = cachekey.make(self.question, cachekey.flags_for(self.flags, self.dnssec_ok))

    def _read_question(self, wire: bytes) -> int:
        name, offset = names.read_name(wire, codes.HEADER_SIZE)
        end = offset + _TYPE_AND_CLASS.size
        if end > len(wire):
            raise MalformedError("the question is cut off")
        self.type, self.cls = _TYPE_AND_CLASS.unpack_from(wire, offset)
        self.name = names.to_text(name)
        self.question = wire[codes.HEADER_SIZE : end]
        return end

    def _read_records(self, wire: bytes, start: int, others: int, additionals: int) -> int:
        offsets, end, _ = scan(wire, start, others + additionals)
        for index, offset in enumerate(offsets):
            rdtype, udp_size, ttl, size = FIELDS.unpack_from(wire, offset)
            at_root = offset == start + 1
            start = offset + RDATA_AT + size
            if rdtype != codes.OPT:
                continue
            repeated = self.udp_size > 0
            self.udp_size = min(max(udp_size, codes.CLASSIC_UDP_SIZE), codes.EDNS_UDP_SIZE)
            self.dnssec_ok = bool(ttl & codes.DO)
            if repeated or index < others or not at_root:
                raise MalformedError("an OPT record is out of place")
            if ttl >> 16 & 0xFF:
                self.rejection = codes.BADVERS
            elif size:
                self.padded = codes.OPTION_PADDING in edns.read_options(wire[start - size : start])
        return end

    @property
    def owner(self) -> bytes:
        """The query name, in wire format."""
        return self.question[:-4]

    def for_upstream(self, query_id: int, with_edns: bool = True, pad: bool = False) -> bytes:
        """Build the upstream query, without the client's cookie, subnet or letter case."""
        flags = codes.RD | codes.AD | self.flags & codes.CD
        query = HEADER.pack(query_id, flags, 1, 0, 0, with_edns) + self.key[cachekey.QUESTION]
        if not with_edns:
            return query
        if not pad:
            return query + edns.BARE_OPT[self.dnssec_ok]
        padding = edns.padding(len(query) + edns.OPT_SIZE, edns.QUERY_BLOCK)
        return query + edns.opt_record(self.dnssec_ok, padding)

    def is_answered_by(self, wire: bytes) -> bool:
        """Whether a message is a response to this question. The caller must check the ID."""
        # The question usually comes back exactly as it was sent.
        if not wire.startswith(self.key[cachekey.QUESTION], codes.HEADER_SIZE):
            end = codes.HEADER_SIZE + len(self.question)
            name = wire[codes.HEADER_SIZE : end - 4]
            if name.lower() + wire[end - 4 : end] != self.key[cachekey.QUESTION]:
                return False
        return wire[2] & 0xF8 == 0x80 and wire[4:6] == b"\0\1"


@lru_cache(maxsize=512)
def _parse_template(before: bytes, after: bytes) -> Request | None:
    """Parse a query with the root in place of its name, and cache the result.

    A client's queries usually differ only in ID and name, so the rest needs parsing only once.
    Return None for a faulty query. Also return None for a query with records other than OPT,
    because they may point into the name.
    """
    request = Request._read(bytes(2) + before + b"\0" + after, NOBODY)
    if request is None or request.rejection:
        return None
    records = sum(HEADER.unpack(bytes(2) + before)[3:])
    return request if records == bool(request.udp_size) else None
