"""Parsing the records that a user enters, and showing them as they were typed."""

import datetime
import re
from contextlib import suppress
from typing import NamedTuple, Self

import dns.exception
import dns.name
import dns.rdata

from dnsrelay.addresses import is_address, parse_address
from dnsrelay.lists.compiling.text import NO_END
from dnsrelay.lists.formats.hosts import host_name
from dnsrelay.lists.tables.compiler import read_table
from dnsrelay.lists.tables.table import TableEntry, display_name
from dnsrelay.wire import codes, names
from dnsrelay.wire.reply import LOCAL_TTL

ADDRESS_TYPES = ("A", "AAAA")
_LONGEST_STRING = 255
_NEVER_A_NAME = re.compile(r"[\d.]+|.*:.*|.*[.,/]\d+")
_TYPES_WITH_A_TARGET = ("CNAME", "MX", "NS", "PTR", "SRV")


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
        if is_address(name.strip()):
            raise ValueError("the name is an IP address; enter the address as its value instead")
        if not kind and _NEVER_A_NAME.fullmatch(value) and not is_address(value):
            raise ValueError(f"{value[:80]!r} is not an IP address, such as 192.168.1.10")
        if not kind:
            kind = (
                ADDRESS_TYPES[parse_address(value).version == 6] if is_address(value) else "CNAME"
            )
        if kind == "CNAME":
            value = host_name(value)
        if kind == "TXT" and not value.startswith('"'):
            value = quoted_text(value)
        if kind in _TYPES_WITH_A_TARGET and not value.isascii():
            # dnspython would use IDNA 2003, which encodes some letters differently from browsers.
            value = " ".join(map(names.to_punycode, value.split()))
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
    def display_value(self) -> str:
        """The value as a user would type it. `parse` turns it back into the same record."""
        if self.type in _TYPES_WITH_A_TARGET:
            return re.sub(r"(?<=\w)\.$", "", display_name(self.value))
        if self.type == "TXT":
            data = dns.rdata.from_text("IN", "TXT", self.value)
            with suppress(ValueError):
                text = b"".join(data.strings).decode()  # type: ignore[attr-defined]
                if text and self.parse(self.name, "TXT", text).value == self.value:
                    return text
        return self.value

    @property
    def line(self) -> str:
        """The record as a line of a table. The line means the same under any $ORIGIN."""
        date = f"{datetime.date.fromordinal(self.last_day)} " if self.last_day != NO_END else ""
        if self.type in ADDRESS_TYPES and self.ttl == LOCAL_TTL:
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
