"""Names paired with addresses: in hosts files, in spreadsheets' rows, and as people type them."""

import ipaddress
import re
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from dnsrelay.lists.compiling.text import NO_END, check_length, day_of
from dnsrelay.wire import names

COMMENT = re.compile(r"#|(?:^|\s)(?:;|//|!)")
_QUOTED = re.compile(r'"[^"]*"')
_CELL = re.compile(r'([,;]?)((?:"[^"]*"|[^,;])*)')
_SEPARATORS = re.compile(r"[\s=,;]+")
_IPV4 = r"\d{1,3}(?:\.\d{1,3}){3}"
_NAME_THEN_ADDRESS = re.compile(rf"(.*[a-zA-Z]\.?)({_IPV4})")
_ADDRESS_THEN_NAME = re.compile(rf"({_IPV4})([a-zA-Z].*)")
_LOOKS_LIKE_ADDRESS = re.compile(r"[\d.]+|.*:.*")
_HAS_ADDRESS = re.compile(rf"{_IPV4}|[\da-fA-F]*:[\da-fA-F]*:")

_BEGIN, _END = r"""(?<![^\s,;="'])""", r"""(?![^\s,;="'])"""
_MIDNIGHT = r"(?:[ T]00?:00(?::00)?)?"  # spreadsheets add this time to a date
DATE = re.compile(rf"{_BEGIN}(\d{{4}})([/.-])(\d\d?)\2(\d\d?){_MIDNIGHT}{_END}")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_OTHER_DATES = [
    r"\d\d?[/.-]\d\d?[/.-]\d{4}",
    r"[0-3]?\d[/-][0-3]?\d[/-]\d\d",
    r"20\d\d[01]\d[0-3]\d",
    r"[45]\d{4}",  # a spreadsheet's count of days
    rf"\d\d?(?:st|nd|rd|th|\.)?[ /-]{_MONTH}[ /-]\d\d(?:\d\d)?",
    rf"{_MONTH}[ -]\d\d?(?:st|nd|rd|th)?(?:,? |-)\d{{4}}",
    r"\d{4}-\d\d-\d\d[Tt]\S+",
    r"\d{4}年\d\d?月\d\d?日",
]
_OTHER_DATE = re.compile(rf"{_BEGIN}(?:{'|'.join(_OTHER_DATES)}){_END}", re.IGNORECASE)
_TIME = re.compile(rf"{_BEGIN}\d\d?:\d\d(?::\d\d)?{_END}")

Pairs = list[tuple[str, bytes]]


class Row(NamedTuple):
    """What one line of a hosts file or a spreadsheet says."""

    pairs: Pairs  # each name with each of its addresses
    last_day: int = NO_END
    left_out: str = ""  # text that was read as a note, but may have been meant as a name


def read_row(line: str) -> Row:
    """Raises ValueError, which says what is wrong with the line."""
    check_length(line)
    line = COMMENT.split(line, 1)[0]
    if _QUOTED.fullmatch(line.strip(",; \t")):  # a spreadsheet with one column
        line = line.strip(',; \t"')
    cells, notes = _cells(_with_tabs_as_columns(line))
    last_day, text = _without_date(cells, notes)
    if url := next((word for word in _words(text) if "/" in word), ""):
        kind = "a network" if _HAS_ADDRESS.match(url) else "a URL"
        raise ValueError(f"{url[:80]!r} is {kind}; a table takes one host's name and address")
    return Row(list(_pairs(_words(text))), last_day, next(filter(_is_name, notes), ""))


def notes_of(line: str) -> str:
    """Return the text of a row's note columns, without its comment."""
    line = COMMENT.split(line, 1)[0]
    if _QUOTED.fullmatch(line.strip(",; \t")):
        line = line.strip(',; \t"')
    line = _with_tabs_as_columns(line)
    cells, notes = _cells(line)
    whole_cells = [text.strip() for _, text in _CELL.findall(line) if text.strip(' \t"')]
    quoted = [whole[len(cell) :] for cell, whole in zip(cells, whole_cells, strict=False)]
    return ", ".join(filter(None, quoted + notes))


def _with_tabs_as_columns(line: str) -> str:
    """Treat tabs as column separators if the line looks like a spreadsheet row with a note.

    In a hosts file, the words after a tab are names. On a line with a date or a blocking address,
    plain words are a note.
    """
    columns = line.split("\t")
    for place, column in enumerate(columns[2:], 2):
        words = column.split()
        is_prose = len(words) > 1 and not all("." in word or ":" in word for word in words)
        if is_prose and _is_whole(columns[:place]):
            if DATE.search(line) or {"0.0.0.0", "::"}.intersection(columns):
                return ",".join(columns)
    return line


def _cells(line: str) -> tuple[list[str], list[str]]:
    """Split a line into the cells that hold entries and the notes that follow them."""
    found = [(mark, text.strip()) for mark, text in _CELL.findall(line) if text.strip(' \t"')]
    cells: list[str] = []
    for place, (mark, text) in enumerate(found):
        if cells and _is_whole(cells):
            next_text = found[place + 1][1] if place + 1 < len(found) else ""
            another_entry = _HAS_ADDRESS.match(text.strip('"')) or _is_entry(text, next_text)
            # In "10.0.0.1 nas, files" the comma separates names, not columns.
            another_name = mark == "," and _is_whole(cells[:1]) and _is_name(text)
            if not (another_entry or another_name):
                return cells, [text for _, text in found[place:]]
        cells.append(_without_notes(text))
    return cells, []


def _is_entry(text: str, next_text: str) -> bool:
    """Whether a cell is a name, with its address beside it or in the next cell."""
    name, *rest = _SEPARATORS.split(text.strip('"'))
    return _is_name(name) and bool(_HAS_ADDRESS.match([*rest, next_text.strip('"')][0]))


def _without_notes(cell: str) -> str:
    """Quoted words after an entry are a note, as in a spreadsheet saved with tabs."""
    for quoted in _QUOTED.finditer(cell):
        is_words = " " in quoted[0] and not DATE.fullmatch(quoted[0].strip('"'))
        if is_words and _is_whole([cell[: quoted.start()]]):
            return cell[: quoted.start()]
    return cell


def _is_whole(cells: list[str]) -> bool:
    text = _OTHER_DATE.sub(" ", DATE.sub(" ", " ".join(cells)))
    words = [word for word in _words(text) if word.lower() != "blacklist"]
    runs = sum(1 for _ in groupby(words, _looks_like_address))
    return runs > 0 and runs % 2 == 0


def _looks_like_address(word: str) -> bool:
    return bool(_LOOKS_LIKE_ADDRESS.fullmatch(word))


def _is_name(text: str) -> bool:
    try:
        return bool(host_name(text)) and not (DATE.match(text) or _OTHER_DATE.match(text))
    except ValueError:
        return False


def _without_date(cells: list[str], notes: list[str]) -> tuple[int, str]:
    """Return the row's last day and its text without dates. A note's date counts too."""
    columns = [note.strip('"') for note in notes]
    dated = [text for text in columns if DATE.match(text) or _OTHER_DATE.match(text)]
    text = ", ".join([*cells, *dated])
    days = {day_of(year, month, day) for year, _, month, day in DATE.findall(text)}
    text = DATE.sub(" ", text)
    if other := _OTHER_DATE.search(text):
        raise ValueError(f"{other[0]!r} is an ambiguous or unknown date; write it as YYYY-MM-DD")
    if days and _TIME.search(text):
        raise ValueError("its date has a time of day; a line applies for the whole day")
    if len(days) > 1:
        raise ValueError("it has more than one date; keep the last day on which it applies")
    return (days.pop() if days else NO_END), text


def _words(text: str) -> list[str]:
    words = [word for raw in _SEPARATORS.split(text) if (word := raw.strip("\"'"))]
    # In place of a date, this word means that the line never ends.
    if len(words) > 2 and words[0].lower() == "blacklist":
        del words[0]
    return list(_unglued(words))


def _unglued(words: list[str]) -> Iterator[str]:
    """Split entries that were joined when text was appended to a file with no final newline."""
    name_first = bool(words) and not _LOOKS_LIKE_ADDRESS.fullmatch(words[0])
    glued = _ADDRESS_THEN_NAME if name_first else _NAME_THEN_ADDRESS
    for index, word in enumerate(words):
        if 0 < index < len(words) - 1 and (parts := glued.fullmatch(word)):
            yield from parts.groups()
        else:
            yield word


def _pairs(words: list[str]) -> Iterator[tuple[str, bytes]]:
    """Pair each run of addresses with the adjacent run of names. The two kinds alternate."""
    runs = [(is_address, list(run)) for is_address, run in groupby(words, _looks_like_address)]
    if len(runs) % 2:
        raise ValueError("each name needs an address, and each address a name")
    for (address_first, first), (_, second) in zip(runs[::2], runs[1::2], strict=True):
        addresses, hosts = (first, second) if address_first else (second, first)
        if len(addresses) * len(hosts) > 10_000:
            raise ValueError("it pairs too many names with too many addresses")
        packed = [_address(word) for word in addresses]
        for name in map(host_name, hosts):
            yield from ((name, address) for address in packed)


def _address(word: str) -> bytes:
    if "%" in word:
        raise ValueError("an address with a zone means nothing to other machines")
    try:
        return ipaddress.ip_address(word).packed
    except ValueError:
        raise ValueError(f"{word[:80]!r} is not an IP address") from None


def host_name(word: str) -> str:
    if word.lower().endswith(".-v6"):  # how some relays' caches mark AAAA
        word = word[:-3]
    if word.startswith("*."):
        return "*." + names.normalize(word[2:])
    return names.normalize(word)
