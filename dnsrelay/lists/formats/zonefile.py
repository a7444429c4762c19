"""A table's records in zone-file form, one on each line."""

import re
from typing import NamedTuple

import dns.exception
import dns.name
import dns.rdata
import dns.rdatatype
import dns.ttl

from dnsrelay.addresses import is_address
from dnsrelay.lists.formats.hosts import host_name
from dnsrelay.wire import codes
from dnsrelay.wire.reply import LOCAL_TTL

_TTL = r"\d[\dsmhdw]*"
_RECORD = re.compile(
    rf"(\S+)\s+((?:IN\s+)?(?:({_TTL})\s+)?(?:IN\s+)?)([a-z][a-z\d-]*)\s+(\S.*)", re.IGNORECASE
)
_DIRECTIVE = re.compile(r"\$(ORIGIN|TTL)\s+([^\s;#]+)\s*(?:[;#].*)?", re.IGNORECASE)
_UP_TO_A_COMMENT = re.compile(r'(?:"(?:\\.|[^"\\])*"|\\.|(?!\s//)[^#])*')
_LARGEST_DATA = 60_000
# The table cannot serve these types, because they would have to be generated for each answer.
_UNSERVED = {codes.DNAME, codes.RRSIG, codes.NSEC, codes.NSEC3}


class ZoneRecord(NamedTuple):
    name: str
    type: int
    ttl: int
    rdata: bytes


class RecordLine(NamedTuple):
    """A line that has the shape of a zone-file record. Most hosts-file lines do not."""

    owner: str
    ttl: str
    type: int
    data: str
    is_unambiguous: bool  # False if it could also be names with an address, like "mail mx 10.0.0.1"


def record_line(line: str) -> RecordLine | None:
    match = _RECORD.fullmatch(line)
    if match is None or is_address(match[1]):
        return None
    owner, ttl_and_class, ttl, word, data = match.groups()
    try:
        rdtype = codes.type_number(word)
    except ValueError:
        return None
    data = data[: _UP_TO_A_COMMENT.match(data).end()].strip()  # type: ignore[union-attr]
    words = data.partition(";")[0].split()
    if rdtype in (codes.A, codes.AAAA):
        fits = len(words) == 1
    else:
        fits = not (words and is_address(words[-1]))
    unambiguous = fits and (word.isupper() or bool(ttl_and_class)) or data.startswith('"')
    return RecordLine(owner, ttl or "", rdtype, data, unambiguous)


class ZoneReader:
    """Parses records. Names are relative to the root, unless an $ORIGIN line changes that."""

    def __init__(self) -> None:
        self._origin = dns.name.root
        self._ttl = LOCAL_TTL

    def take_directive(self, line: str) -> bool:
        directive = _DIRECTIVE.fullmatch(line)
        if directive is None:
            return False
        if directive[1].upper() == "TTL":
            self._ttl = _seconds(directive[2])
        else:
            self._origin = dns.name.from_text(host_name(directive[2]))
        return True

    def read(self, line: RecordLine) -> ZoneRecord:
        """Raises ValueError if the record is invalid, or if the table cannot serve it."""
        kind = codes.type_name(line.type)
        if dns.rdatatype.is_metatype(dns.rdatatype.RdataType(line.type)) or line.type in _UNSERVED:
            raise ValueError(f"the table cannot serve {kind} records")
        try:
            record = dns.rdata.from_text("IN", kind, line.data, self._origin, relativize=False)
            rdata = record.to_wire() or b""
        except (dns.exception.DNSException, ValueError, RecursionError):
            raise ValueError(
                f"{line.data[:80]!r} is not the data of a record of type {kind}"
            ) from None
        if len(rdata) > _LARGEST_DATA:
            raise ValueError("it is too large for a DNS message")
        ttl = _seconds(line.ttl) if line.ttl else self._ttl
        return ZoneRecord(self._absolute(line.owner), line.type, ttl, rdata)

    def _absolute(self, owner: str) -> str:
        if owner.upper() == "IN" or re.fullmatch(_TTL, owner):
            raise ValueError("each record needs its name at the start of its line")
        if owner.endswith(".") or self._origin == dns.name.root:
            return host_name(owner)
        origin = self._origin.to_text()
        return host_name(origin if owner == "@" else f"{owner}.{origin}")


def _seconds(text: str) -> int:
    try:
        return min(dns.ttl.from_text(text), 2**31 - 1)
    except dns.exception.DNSException:
        raise ValueError(f"{text[:80]!r} is not a TTL, such as 300 or 1h") from None
