"""Tables and lists whose lines come from a program, and not from a file."""

import bisect
from collections.abc import Iterable, Iterator
from itertools import takewhile

from dnsrelay.errors import UserError, counted
from dnsrelay.lists.compiling import child
from dnsrelay.lists.compiling.index import ListIndex
from dnsrelay.lists.compiling.report import Report
from dnsrelay.lists.tables.table import BLOCKS, RECORDS, TableEntry, TableFile, owner_of

SOURCE = "code"  # shown in place of a file name in the reason for an answer


def table_from(lines: Iterable[str]) -> TableFile:
    """Raises ValueError for a line that a table file would skip."""
    table = TableFile(_compiled("table", lines), SOURCE)
    _refuse_skipped(table.report)
    return table


def list_from(lines: Iterable[str]) -> ListIndex:
    """Raises ValueError for a line that a list file would skip."""
    index = ListIndex(_compiled("list", lines), SOURCE)
    _refuse_skipped(index.report)
    return index


def _compiled(kind: str, lines: Iterable[str]) -> bytes:
    if isinstance(lines, dict | bytes) or not isinstance(lines, Iterable):
        raise TypeError(f"give the lines of a {kind} as strings, not as {type(lines).__name__}")
    texts = [lines] if isinstance(lines, str) else list(lines)
    for text in texts:
        if not isinstance(text, str):
            raise TypeError(f"each line of a {kind} must be a string, but one is {text!r:.80}")
    data = "\n".join(text.rstrip("\r\n") for text in texts).encode(errors="replace")
    try:
        return child.compiled(kind, data)
    except UserError as error:
        raise ValueError(f"cannot use these lines: {error}") from None


def _refuse_skipped(report: Report) -> None:
    if report.skipped:
        number, problem = report.problems[0]
        more = f" ({counted(report.skipped - 1, 'more line')} too)" if report.skipped > 1 else ""
        raise ValueError(f"cannot use line {number}, because {problem}{more}")


class _SortedKeys(list[str]):
    """A sorted list that has the trie methods that `Table` uses."""

    def __contains__(self, key: object) -> bool:
        place = bisect.bisect_left(self, str(key))
        return place < len(self) and self[place] == key

    def prefixes(self, key: str) -> list[str]:
        ends = [place + 1 for place, char in enumerate(key[:-1]) if char == "."]
        return [key[:end] for end in [*ends, len(key)] if key[:end] in self]

    def iterkeys(self, prefix: str) -> Iterator[str]:
        later = map(self.__getitem__, range(bisect.bisect_left(self, prefix), len(self)))
        return takewhile(lambda key: key.startswith(prefix), later)


class EditableTable(TableFile):
    """A table that can take a new line without recompiling. A compiled table cannot change."""

    def __init__(self) -> None:
        self.source = SOURCE
        self.kinds = [BLOCKS, RECORDS]
        self.trie = _SortedKeys()
        self._entries: dict[str, dict[TableEntry, None]] = {}
        self._keys_by_owner: dict[str, set[str]] = {}

    def __bool__(self) -> bool:
        return bool(self._entries)

    def current(self, key: str, today: int) -> Iterator[TableEntry]:
        return (entry for entry in self._entries[key] if entry.last_day >= today)

    def add(self, line: str) -> None:
        compiled = table_from([line])
        if not compiled.report.rules:
            raise ValueError(f"{line!r:.80} has no record. Write one, such as '10.0.0.1 nas.lan'")
        for key in compiled.trie:
            if key not in self._entries:
                bisect.insort(self.trie, key)
            for entry in compiled.current(key, 0):
                self._entries.setdefault(key, {})[entry] = None
                self._keys_by_owner.setdefault(owner_of(key, entry), set()).add(key)

    def remove(self, name: str) -> None:
        for key in self._keys_by_owner.pop(name, ()):
            self._entries[key] = {e: None for e in self._entries[key] if owner_of(key, e) != name}
            if not self._entries[key]:
                del self._entries[key], self.trie[bisect.bisect_left(self.trie, key)]
