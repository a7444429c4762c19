"""The local table: names with their addresses."""

import ipaddress
import re
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import NamedTuple

from dnsrelay.lists.rule import Rank, Rule
from dnsrelay.lists.text import Report, numbered_lines, split_date
from dnsrelay.wire import names
from dnsrelay.wire.addresses import address_text

_COMMENT = re.compile(r"#|(?:^|\s)(?:;|//|!)")
_SEPARATORS = re.compile(r"[\s=,;]+")
_IPV4 = r"\d{1,3}(?:\.\d{1,3}){3}"
_NAME_THEN_ADDRESS = re.compile(rf"(.*[a-zA-Z]\.?)({_IPV4})")
_ADDRESS_THEN_NAME = re.compile(rf"({_IPV4})([a-zA-Z].*)")
_LOOKS_LIKE_ADDRESS = re.compile(r"[\d.]+|.*:.*")


class Entry(NamedTuple):
    name: str  # may begin with "*."
    address: bytes
    last_day: int
    source: str
    line: int

    @property
    def blocks(self) -> bool:
        return not any(self.address)

    @property
    def rule(self) -> Rule:
        text = f"{address_text(self.address)} {self.name}"
        return Rule(Rank.TABLE_BLOCK, self.blocks, self.source, self.line, text)


class TableFile(NamedTuple):
    source: str
    entries: list[Entry]
    report: Report


class Table:
    """All table files together. Later edits make a new Table."""

    def __init__(self, files: Iterable[TableFile] = ()) -> None:
        self._names: dict[str, list[Entry]] = {}
        self._wildcards: dict[str, list[Entry]] = {}
        self._reverse: dict[str, list[Entry]] = {}
        self._parents: dict[str, int] = {}  # of names with records, with the last day of those
        self.has_blocks = False
        for file in files:
            for entry in file.entries:
                self._add(entry)

    def _add(self, entry: Entry) -> None:
        self.has_blocks = self.has_blocks or entry.blocks
        if not entry.blocks:
            self._add_parents(entry.name, entry.last_day)
        if entry.name.startswith("*."):
            self._wildcards.setdefault(entry.name[2:], []).append(entry)
            return
        self._names.setdefault(entry.name, []).append(entry)
        if not entry.blocks:
            pointer = ipaddress.ip_address(entry.address).reverse_pointer
            self._reverse.setdefault(pointer, []).append(entry)
            self._add_parents(pointer, entry.last_day)

    def _add_parents(self, name: str, last_day: int) -> None:
        for parent in names.name_and_parents(name.partition(".")[2]):
            if self._parents.get(parent, 0) >= last_day:
                break
            self._parents[parent] = last_day

    def has_names_below(self, name: str, today: int) -> bool:
        return self._parents.get(name, 0) >= today

    def find(self, name: str, today: int) -> list[Entry]:
        """The entries for a name, or else for the nearest wildcard above it."""
        if name in self._names and (found := _current(self._names[name], today)):
            return found
        if self._wildcards:
            for parent in names.name_and_parents(name.partition(".")[2]):
                if found := _current(self._wildcards.get(parent, ()), today):
                    return found
        return []

    def block(self, name: str, today: int) -> Rule | None:
        for entry in self.find(name, today):
            if entry.blocks:
                return entry.rule
        return None

    def find_reverse(self, pointer: str, today: int) -> Entry | None:
        """The first entry whose address has this in-addr.arpa or ip6.arpa name."""
        for entry in self._reverse.get(pointer, ()):
            if entry.last_day >= today and not self.block(entry.name, today):
                return entry
        return None


def _current(entries: Iterable[Entry], today: int) -> list[Entry]:
    return [entry for entry in entries if entry.last_day >= today]


def read_table(data: bytes, source: str) -> TableFile:
    entries: list[Entry] = []
    report = Report()
    for number, line in numbered_lines(data):
        try:
            last_day, rest = split_date(line)
            pairs = read_pairs(rest)
        except ValueError as error:
            report.skip(number, line, error)
        else:
            entries += [Entry(name, address, last_day, source, number) for name, address in pairs]
    report.rules = len({entry.name for entry in entries})
    return TableFile(source, entries, report)


def read_pairs(line: str) -> list[tuple[str, bytes]]:
    """Each name on a line with each of its addresses."""
    return list(_pairs(_words(line)))


def _words(line: str) -> list[str]:
    words = [word.strip("\"'") for word in _SEPARATORS.split(_COMMENT.split(line, 1)[0]) if word]
    if len(words) > 2 and words[0].lower() == "blacklist":  # in place of a date: no end
        del words[0]
    return list(_unglued(words))


def _unglued(words: list[str]) -> Iterator[str]:
    """Part the entries that meet where a file with no final newline was added to."""
    name_first = bool(words) and not _LOOKS_LIKE_ADDRESS.fullmatch(words[0])
    glued = _ADDRESS_THEN_NAME if name_first else _NAME_THEN_ADDRESS
    for index, word in enumerate(words):
        if 0 < index < len(words) - 1 and (parts := glued.fullmatch(word)):
            yield from parts.groups()
        else:
            yield word


def _pairs(words: list[str]) -> Iterator[tuple[str, bytes]]:
    """Runs of addresses and runs of names alternate; each two runs belong together."""
    runs = [
        (is_address, list(run))
        for is_address, run in groupby(words, lambda w: bool(_LOOKS_LIKE_ADDRESS.fullmatch(w)))
    ]
    if len(runs) % 2:
        raise ValueError("each name needs an address, and each address a name")
    for (address_first, first), (_, second) in zip(runs[::2], runs[1::2], strict=True):
        addresses, hosts = (first, second) if address_first else (second, first)
        if len(addresses) * len(hosts) > 10_000:
            raise ValueError("it pairs too many names with too many addresses")
        packed = [_address(word) for word in addresses]
        for name in map(_name, hosts):
            yield from ((name, address) for address in packed)


def _address(word: str) -> bytes:
    if "%" in word:
        raise ValueError("an address with a zone means nothing to other machines")
    try:
        return ipaddress.ip_address(word).packed
    except ValueError:
        raise ValueError(f"{word[:80]!r} is not an IP address") from None


def _name(word: str) -> str:
    if word.lower().endswith(".-v6"):  # how some relays' caches mark AAAA
        word = word[:-3]
    if word.startswith("*."):
        return "*." + names.normalize(word[2:])
    return names.normalize(word)
