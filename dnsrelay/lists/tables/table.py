"""The local table: names with their addresses and other records.

A compiled table is a trie of keys, and each key has a chain of entries. A key starts with one
letter, BLOCKS or RECORDS. Next come the reversed name and a dot, so the keys of a name's parents
are prefixes of its own key. The key ends with ITSELF for an ordinary name, or with REVERSE for the
reverse name of an address. A wildcard's key has no such mark.
"""

import re
import struct
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from encodings import punycode
from itertools import chain, islice
from typing import NamedTuple

import marisa_trie

from dnsrelay.addresses import address_text
from dnsrelay.lists.compiling import packing
from dnsrelay.lists.compiling.report import Report
from dnsrelay.lists.rule import Rank, Rule
from dnsrelay.wire import names
from dnsrelay.wire.records import ADDRESS_SIZES

BLOCKS, RECORDS = "b", "r"
ITSELF, REVERSE = "$", "@"
VALUE = struct.Struct("!HIIH")  # type, TTL, last day, and the size of the data that follows
_MAX_NAMES_CHECKED = (
    100  # how many names below a name are checked for an entry that has not expired
)
_MAX_NAMES_SORTED = 10_000


class TableEntry(NamedTuple):
    """One record or block in a compiled table, with the file and line that it came from."""

    name: str  # may begin with "*."
    type: int
    ttl: int
    last_day: int
    rdata: bytes
    source: str
    line: int

    @property
    def address(self) -> bytes:
        return self.rdata if self.type in ADDRESS_SIZES else b""

    @property
    def blocks(self) -> bool:
        return self.type in ADDRESS_SIZES and not any(self.rdata)

    @property
    def place(self) -> str:
        return f"{self.source}:{self.line}"


def key_of(kind: str, name: str, mark: str = ITSELF) -> str:
    return f"{kind}{name[:1:-1]}." if name.startswith("*.") else f"{kind}{name[::-1]}.{mark}"


def _name_of(key: str) -> str:
    return f"*{key[:0:-1]}" if key.endswith(".") else key[-3:0:-1]


def display_name(text: str) -> str:
    """Decode the Punycode labels in a text. A label that nobody could have typed is left alone."""
    return re.sub(r"(?<![\w-])xn--[a-z\d-]+", _decoded_label, text) if "xn--" in text else text


def _decoded_label(label: re.Match[str]) -> str:
    with suppress(ValueError):
        decoded = punycode.punycode_decode(label[0][4:].encode(), "strict")
        if names.normalize(decoded) == label[0]:
            return decoded
    return label[0]


def owner_of(key: str, entry: TableEntry) -> str:
    """The name whose line made the entry. For a reverse name, that is the name it points to."""
    return names.to_text(entry.rdata) if key.endswith(REVERSE) else entry.name


class TableFile:
    """Searches the output of `compile_table` without copying it."""

    hidden: Collection[str] = ()  # names that a program has removed

    def __init__(self, compiled: bytes, source: str) -> None:
        self.source = source
        (trie, *columns, self._values), contents = packing.unpack(compiled)
        self._compiled = compiled  # the trie points into it
        self.trie = marisa_trie.Trie().map(trie)
        # Entries are numbered from 1. `_first` has each key's first entry. The other arrays have
        # each entry's next entry, line number and value offset.
        self._first, self._next, self._lines, self._offsets = (c.cast("I") for c in columns)
        self.report = Report(**contents["report"])
        self.kinds = [kind for kind in (BLOCKS, RECORDS) if any(self.trie.iterkeys(kind))]

    def _numbers(self, key: str) -> Iterator[int]:
        number = self._first[self.trie[key]]
        while number:
            yield number
            number = self._next[number]

    def _entry(self, key: str, number: int) -> TableEntry:
        start = self._offsets[number]
        rdtype, ttl, last_day, size = VALUE.unpack_from(self._values, start)
        rdata = bytes(self._values[start + VALUE.size : start + VALUE.size + size])
        return TableEntry(
            _name_of(key), rdtype, ttl, last_day, rdata, self.source, self._lines[number]
        )

    def current(self, key: str, today: int) -> Iterator[TableEntry]:
        entries = (self._entry(key, number) for number in self._numbers(key))
        if self.hidden:
            entries = (entry for entry in entries if owner_of(key, entry) not in self.hidden)
        return (entry for entry in entries if entry.last_day >= today)

    def entries_of(self, name: str) -> list[TableEntry]:
        """Return the entries written for exactly this name, including expired entries."""
        keys = [key for kind in self.kinds if (key := key_of(kind, name)) in self.trie]
        return [self._entry(key, number) for key in keys for number in self._numbers(key)]

    @property
    def entries(self) -> list[TableEntry]:
        keys = (key for key in self.trie.iterkeys() if not key.endswith(REVERSE))
        return self._in_line_order(keys)

    def _in_line_order(self, keys: Iterable[str]) -> list[TableEntry]:
        numbered = sorted((number, key) for key in keys for number in self._numbers(key))
        return [self._entry(key, number) for number, key in numbered]

    def search(self, kind: str, parts: Collection[str]) -> Iterator[TableEntry]:
        """Yield the entries whose names contain one of `parts`, in ASCII or as displayed.

        They come in line order, unless there are so many that sorting would be slow.
        """

        def matches(key: str) -> bool:
            name = _name_of(key)
            return any(part in name or part in display_name(name) for part in parts)

        keys = (key for key in self.trie.iterkeys(kind) if key[-1] != REVERSE and matches(key))
        first = list(islice(keys, _MAX_NAMES_SORTED))
        if len(first) < _MAX_NAMES_SORTED:
            yield from self._in_line_order(first)
        else:
            for key in chain(first, keys):
                yield from self._in_line_order([key])


class Table:
    """All table files together. Later edits make a new Table."""

    def __init__(self, files: Iterable[TableFile] = ()) -> None:
        self.files = files = list(files)
        self._blocks = [file for file in files if BLOCKS in file.kinds]
        self._records = [file for file in files if RECORDS in file.kinds]
        self._all = [(file, kind) for file in files for kind in file.kinds]
        self.has_blocks = bool(self._blocks)
        self.has_records = bool(self._records)

    def entries_of(self, name: str) -> list[TableEntry]:
        """Return the entries written for exactly this name, including expired entries."""
        return [entry for file in self.files for entry in file.entries_of(name)]

    def search(self, parts: Collection[str]) -> Iterator[TableEntry]:
        """Yield the matching records of every file, and then the matching blocks."""
        for kind in (RECORDS, BLOCKS):
            for file in self.files:
                yield from file.search(kind, parts)

    def find(self, name: str, today: int) -> list[TableEntry]:
        """Return the entries for a name. If it has none, use the nearest wildcard above it."""
        path = f"{name[::-1]}.{ITSELF}"
        by_specificity: dict[int, list[TableEntry]] = {}
        for file, kind in self._all:
            for key in file.trie.prefixes(kind + path):
                is_own_wildcard = len(key) == len(path)
                if not is_own_wildcard and (entries := list(file.current(key, today))):
                    by_specificity.setdefault(len(key), []).extend(entries)
        return by_specificity[max(by_specificity)] if by_specificity else []

    def block(self, name: str, today: int) -> Rule | None:
        key = f"{BLOCKS}{name[::-1]}.{ITSELF}"
        for file in self._blocks:
            if file.trie.prefixes(key):
                return block_among(self.find(name, today))
        return None

    def find_reverse(self, pointer: str, today: int) -> TableEntry | None:
        """A PTR to the first name whose address has this in-addr.arpa or ip6.arpa name."""
        key = key_of(RECORDS, pointer, REVERSE)
        for file in self._records:
            for entry in file.current(key, today) if key in file.trie else ():
                if not self.block(names.to_text(entry.rdata), today):
                    return entry
        return None

    def has_names_below(self, name: str, today: int) -> bool:
        prefix = f"{RECORDS}{name[::-1]}."
        for file in self._records:
            for key in islice(file.trie.iterkeys(prefix), _MAX_NAMES_CHECKED):
                if key[len(prefix) :] not in (ITSELF, REVERSE) and any(file.current(key, today)):
                    return True
        return False


def block_among(entries: Iterable[TableEntry]) -> Rule | None:
    for entry in entries:
        if entry.blocks:
            text = f"{address_text(entry.address)} {entry.name}"
            return Rule(Rank.TABLE_BLOCK, True, entry.source, entry.line, text)
    return None
