"""Editing a table file so that everything but the edited record stays as the user wrote it.

A line can be written in many ways. This module tries a few small edits, and reads each result with
the table's own compiler. An edit is used only if the line then means what it should.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

from dnsrelay.addresses import is_address, parse_address
from dnsrelay.lists.compiling.text import FileLines, numbered_lines
from dnsrelay.lists.formats.hosts import COMMENT, DATE, host_name, notes_of
from dnsrelay.lists.tables.compiler import read_table
from dnsrelay.lists.tables.records import ADDRESS_TYPES, TableRecord

_GAP = r"\s,;=\uff0c\uff1b\uff1d"  # the last three are the wide forms
_WORD = re.compile(rf"""[^{_GAP}"'#]+""")
_GAP_AFTER, _GAP_BEFORE = re.compile(rf"[{_GAP}]*"), re.compile(rf"(?<![{_GAP}])[{_GAP}]*\Z")
_QUOTED = r'"(?:\\.|[^"\\])*"'
_ZONE_LINE = re.compile(
    r"\s*(?:\d{4}[/-]\d\d?[/-]\d\d?[\s,]+)?(?P<name>\S+)\s+(?:IN\s+)?(?P<ttl>(?:\d\w*\s+)?)"
    rf"(?:IN\s+)?(?P<type>[a-z][a-z\d-]*)\s+(?P<value>(?:\s*(?:{_QUOTED}|\\.|(?<!\s)/|"
    r"/(?!/)|[^\s#;/]))+)",
    re.IGNORECASE,
)
# The table's reader accepts wide forms. Unlike NFKC, this mapping moves no character.
_NARROW = {0x3000: 0x20} | {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_MAX_MATCHES = 3  # a word may be repeated, in a note for example

Span = tuple[int, int]


def with_record(data: bytes, record: TableRecord) -> bytes:
    file = FileLines(data)
    file.append(record.line)
    return file.encode()


def with_record_replaced(
    data: bytes, numbers: Iterable[int], old: TableRecord, new: TableRecord | None
) -> bytes:
    """Replace or remove a record on the lines with these numbers.

    Each line keeps its own TTL and date, unless `new` differs from `old` in that field.
    """
    file = FileLines(data)
    for number in sorted(set(numbers), reverse=True):
        directives = [line for line in file.lines[: number - 1] if "$" in line or "\uff04" in line]
        file.replace(number, _edited(file.lines[number - 1], directives, old, new))
    return file.encode()


def _edited(
    line: str, directives: list[str], old: TableRecord, new: TableRecord | None
) -> list[str]:
    """Return the lines that replace `line`. A record that no longer fits gets its own line."""

    def read(text: str) -> dict[TableRecord, None]:
        data = "\n".join([*directives, text]).encode(errors="replace")
        entries = read_table(data, "").entries
        return dict.fromkeys(TableRecord.of(e) for e in entries if e.line > len(directives))

    before = read(line)
    own = next(record for record in before if record.key == old.key)
    if new:
        new = new._replace(
            ttl=own.ttl if new.ttl == old.ttl else new.ttl,
            last_day=own.last_day if new.last_day == old.last_day else new.last_day,
        )
    if new == own:
        return [line]
    wanted = dict.fromkeys(filter(None, (new if one == own else one for one in before)))
    choices = [
        [text, *(record.line for record in wanted if record not in found)]
        for text in _small_edits(line, own, new)
        if (found := read(text)) and found.keys() <= wanted.keys()
    ]
    return min(choices, key=len) if choices else _rewritten(line, own, wanted)


def _small_edits(line: str, old: TableRecord, new: TableRecord | None) -> Iterator[str]:
    if new and new.last_day != old.last_day and (date := DATE.search(line)):
        yield _without(line, date.span())
    if new and (zone := _zone_line(line, old)):
        yield _with_fields(zone, old, new)
    names, addresses = _spans(line, old.name), _spans(line, old.value)
    if new and new.type in ADDRESS_TYPES:
        yield from (_with(line, {name: new.name}) for name in names if new.name != old.name)
        for address in addresses if new.value != old.value else ():
            yield _with(line, {address: new.value})
            yield from (_with(line, {address: new.value, name: new.name}) for name in names)
    for start, end in names + addresses:
        if line[:start].endswith(" ") and (comma := re.match(r", *(?=[^\s#])", line[end:])):
            yield line[:start] + line[end + comma.end() :]  # as in "10.0.0.1 nas, files"
        yield _without(line, (start, end))
    for name in names:
        for address in addresses:
            yield _without(_without(line, max(name, address)), min(name, address))


def _zone_line(line: str, record: TableRecord) -> re.Match[str] | None:
    match = _ZONE_LINE.match(line)
    return match if match and match["type"].upper() == record.type else None


def _with_fields(zone: re.Match[str], old: TableRecord, new: TableRecord) -> str:
    texts = {"name": f"{new.name}.", "ttl": f"{new.ttl} ", "type": new.type, "value": new.value}
    changed = [field for field in texts if getattr(old, field) != getattr(new, field)]
    return _with(zone.string, {zone.span(field): texts[field] for field in changed})


def _spans(line: str, meaning: str) -> list[Span]:
    """Find the words that spell this name or address."""
    found = (word.span() for word in _WORD.finditer(line) if _meaning(word[0]) == meaning)
    return list(islice(found, _MAX_MATCHES))


def _meaning(word: str) -> str:
    for _, text in numbered_lines(word.encode(errors="replace")):
        with suppress(ValueError):
            return str(parse_address(text)) if is_address(text) else host_name(text)
    return ""


def _with(line: str, texts: dict[Span, str]) -> str:
    for (start, end), text in sorted(texts.items(), reverse=True):
        line = line[:start] + text + line[end:]
    return line


def _without(line: str, span: Span) -> str:
    """Remove a word and one separator. A spreadsheet's cell is emptied, so no column moves."""
    left, right = line[: span[0]], line[span[1] :]
    if left[-1:] == right[:1] and right[:1] in ('"', "'"):
        left, right = left[:-1], right[1:]
    if re.match(r"[,;]\S", right) and left[-1:] in ("", right[0]):
        return left + right
    if not left.strip():
        return left + _GAP_AFTER.sub("", right, count=1)
    if re.match(r" +[^\s#;!/]", right):
        return left + right.lstrip(" ")
    return _GAP_BEFORE.sub("", left) + right


def _rewritten(line: str, old: TableRecord, records: Iterable[TableRecord]) -> list[str]:
    """Write each record on its own line. The old line's notes and comment become a comment."""
    zone = _zone_line(line, old)
    start = zone.end() if zone else 0
    narrow = line.translate(_NARROW)
    comment = re.compile(r"#|;|//").search(narrow, start) if zone else COMMENT.search(narrow)
    notes = "" if zone else notes_of(narrow)
    words = line[comment.end() :] if comment else ""
    if notes:  # the comment's mark may be part of a note, as in "room #2"
        words = f" {notes}" + (line[len(narrow[: comment.start()].rstrip()) :] if comment else "")
    lines = [record.line for record in records]
    if notes or comment:
        lines[:1] = [f"{lines[0]}  #{words}" if lines else f"#{words}"]
    return lines
