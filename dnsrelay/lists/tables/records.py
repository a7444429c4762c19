"""Parsing the records that a user enters, and adding and removing their lines in a table."""

import datetime
import re
from typing import NamedTuple, Self

import dns.exception
import dns.name
import dns.rdata

from dnsrelay.addresses import is_address, parse_address
from dnsrelay.lists.compiling.text import NO_END
from dnsrelay.lists.formats.hosts import COMMENT, host_name
from dnsrelay.lists.tables.compiler import read_table
from dnsrelay.lists.tables.table import TableEntry
from dnsrelay.wire import codes
from dnsrelay.wire.reply import LOCAL_TTL

_ADDRESS_TYPES = ("A", "AAAA")
_LONGEST_STRING = 255
_QUOTED = re.compile(r'"(?:\\.|[^"\\])*"')


class TableRecord(NamedTuple):
    """A record in text form, as the user enters and sees it."""

    name: str
    type: str
    value: str  # as in a zone file
    ttl: int = LOCAL_TTL
    last_day: int = NO_END

    @classmethod
    def of(cls, entry: TableEntry) -> Self:
        kind = codes.type_name(entry.type)
        value = dns.rdata.from_wire("IN", kind, entry.rdata, 0, len(entry.rdata)).to_text()
        return cls(entry.name, kind, value, entry.ttl, entry.last_day)

    @classmethod
    def parse(cls, name: str, kind: str, value: str, ttl: int = LOCAL_TTL) -> Self:
        """If `kind` is empty, the value is an address or a CNAME target. Raises ValueError."""
        kind, value = kind.strip().upper(), value.strip()
        if not value.isprintable():
            raise ValueError("a record's value is one line of text")
        if not kind and re.fullmatch(r"[\d.]+|.*:.*", value) and not is_address(value):
            raise ValueError(f"{value[:80]!r} is not an IP address")
        if not kind:
            kind = (
                _ADDRESS_TYPES[parse_address(value).version == 6] if is_address(value) else "CNAME"
            )
        if kind == "CNAME":
            value = host_name(value)
        if kind == "TXT" and not value.startswith('"'):
            value = quoted_text(value)
        try:
            data = dns.rdata.from_text("IN", kind, value, dns.name.root, relativize=False)
        except (dns.exception.DNSException, ValueError):
            raise ValueError(f"{value[:80]!r} is not the data of a {kind[:20]} record") from None
        record = cls(host_name(name.strip()), kind, data.to_text(), ttl)
        table = read_table(record.line.encode(), "")
        if len(table.entries) != 1:
            raise ValueError(next(iter(table.report.reasons), "the table cannot hold that record"))
        return cls.of(table.entries[0])

    @property
    def key(self) -> tuple[str, str, str]:
        return self.name, self.type, self.value

    @property
    def line(self) -> str:
        """The record as a line of a table. The line means the same under any $ORIGIN."""
        date = f"{datetime.date.fromordinal(self.last_day)} " if self.last_day != NO_END else ""
        if self.type in _ADDRESS_TYPES and self.ttl == LOCAL_TTL:
            return f"{date}{self.value} {self.name}"
        return f"{date}{self.name}. {self.ttl} IN {self.type} {self.value}"


def quoted_text(text: str) -> str:
    """Quote and escape text as the data of a TXT record."""
    data = text.encode(errors="replace")
    parts = [
        data[start : start + _LONGEST_STRING] for start in range(0, len(data), _LONGEST_STRING)
    ]
    return " ".join(f'"{"".join(map(_escaped, part))}"' for part in parts or [b""])


def _escaped(byte: int) -> str:
    return chr(byte) if 32 <= byte < 127 and chr(byte) not in '"\\' else f"\\{byte:03}"


def with_record(text: str, record: TableRecord) -> str:
    ending = "\n" if text and not text.endswith("\n") else ""
    return f"{text}{ending}{record.line}\n"


def with_line_replaced(text: str, number: int, records: list[TableRecord]) -> str:
    """Replace line `number` with the lines of `records`, keeping any comment on that line."""
    lines = text.split("\n")
    old = lines[number - 1]
    new = [record.line for record in records]
    if comment := COMMENT.search(_QUOTED.sub(lambda quoted: "x" * len(quoted[0]), old)):
        words = old[comment.end() :]
        new[:1] = [f"{new[0]}  #{words}" if new else f"#{words}"]
    lines[number - 1 : number] = new
    return "\n".join(lines)
