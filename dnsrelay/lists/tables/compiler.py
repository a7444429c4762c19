"""Compiling a table into the bytes that `TableFile` reads."""

import dataclasses
import re
import socket
from array import array

import marisa_trie

from dnsrelay import limits
from dnsrelay.lists.compiling import packing
from dnsrelay.lists.compiling.report import Report
from dnsrelay.lists.compiling.text import NO_END, numbered_lines, split_date
from dnsrelay.lists.formats.hosts import read_row
from dnsrelay.lists.formats.zonefile import ZoneReader, record_line
from dnsrelay.lists.tables.table import BLOCKS, RECORDS, REVERSE, VALUE, TableFile, key_of
from dnsrelay.wire import codes, names
from dnsrelay.wire.records import ADDRESS_SIZES
from dnsrelay.wire.reply import LOCAL_TTL

_OCTET = r"(?:25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)"
# A fast path for most lines of a large table.
_COMMON = re.compile(
    rf"({_OCTET}(?:\.{_OCTET}){{3}})[ \t]+((?:[a-z0-9_-]{{1,63}}\.)+[a-z][a-z0-9-]{{1,62}})",
    re.ASCII,
)
# A reverse lookup returns only the first name that is not blocked. When many lines in a row have
# the same address, only the first few therefore need a PTR record.
_MAX_POINTERS_IN_A_RUN = 16


class _TableCompiler:
    def __init__(self) -> None:
        self.report = Report()
        self._zone = ZoneReader()
        self._keys = packing.Keys(limits.RECORDS_IN_A_TABLE)
        self._lines, self._offsets = array("I", [0]), array("I", [0])
        self._values = bytearray()
        self._last_value = b""
        self._run = b"", 0  # the last address, and how many lines in a row have it with no end date

    def read(self, number: int, line: str) -> None:
        if len(line) < names.LONGEST_NAME and (common := _COMMON.fullmatch(line)):
            address = socket.inet_aton(common[1])
            return self._add(common[2], codes.A, LOCAL_TTL, address, NO_END, number)
        if self._zone.take_directive(line):
            return
        last_day, rest = split_date(line)
        record = record_line(rest)
        if not (record and record.is_unambiguous):
            try:
                return self._read_pairs(number, line)
            except ValueError:
                if record is None:
                    raise
        self._add(*self._zone.read(record), last_day, number)

    def _read_pairs(self, number: int, line: str) -> None:
        row = read_row(line)
        for name, address in row.pairs:
            rdtype = codes.A if len(address) == 4 else codes.AAAA
            self._add(name, rdtype, LOCAL_TTL, address, row.last_day, number)
        if row.left_out:
            doubt = (
                f"{row.left_out!r} is taken for a note; if it is a name, separate it with a space"
            )
            self.report.doubt(number, doubt)

    def _add(self, name: str, rdtype: int, ttl: int, rdata: bytes, day: int, line: int) -> None:
        is_address = rdtype in ADDRESS_SIZES
        blocks = is_address and not any(rdata)
        self._store(key_of(BLOCKS if blocks else RECORDS, name), rdtype, ttl, rdata, day, line)
        if is_address and not blocks and not name.startswith("*."):
            run = self._run[1] if self._run[0] == rdata else 0
            self._run = rdata, run + (day == NO_END)
            if run < _MAX_POINTERS_IN_A_RUN:
                key = key_of(RECORDS, _pointer(rdata), REVERSE)
                self._store(key, codes.PTR, ttl, names.to_wire(name), day, line)

    def _store(self, key: str, rdtype: int, ttl: int, rdata: bytes, day: int, line: int) -> None:
        value = VALUE.pack(rdtype, ttl, day, len(rdata)) + rdata
        if value != self._last_value:
            self._values += value
            self._last_value = value
        self._keys.append(key)
        self._lines.append(line)
        self._offsets.append(len(self._values) - len(value))

    def finish(self) -> bytes:
        trie = marisa_trie.Trie(self._keys)
        first, last = array("I", [0]) * len(trie), array("I", [0]) * len(trie)
        following = array("I", [0]) * len(self._lines)
        for number, key in enumerate(self._keys, 1):
            key_id = trie[key]
            if first[key_id]:
                following[last[key_id]] = number
            else:
                first[key_id] = number
                counted_as_record = key[0] == BLOCKS and RECORDS + key[1:] in trie
                self.report.rules += not (key[-1] == REVERSE or counted_as_record)
            last[key_id] = number
        columns = [column.tobytes() for column in (first, following, self._lines, self._offsets)]
        parts = [trie.tobytes(), *columns, self._values]
        return packing.pack(parts, {"report": dataclasses.asdict(self.report)})


def _pointer(address: bytes) -> str:
    if len(address) == 4:
        return f"{socket.inet_ntoa(address[::-1])}.in-addr.arpa"
    return f"{'.'.join(address.hex()[::-1])}.ip6.arpa"


def compile_table(data: bytes, watch: packing.Watch = iter) -> bytes:
    compiler = _TableCompiler()
    for number, line in watch(numbered_lines(data)):
        try:
            compiler.read(number, line)
        except ValueError as error:
            compiler.report.skip(number, line, error)
    del data  # building the trie takes the most memory
    return compiler.finish()


def read_table(data: bytes, source: str) -> TableFile:
    return TableFile(compile_table(data), source)
