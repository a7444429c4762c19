"""Lines of text, however their file was saved."""

import codecs
import datetime
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field

from dnsrelay.errors import printable

LONGEST_LINE = 65536
NO_END = datetime.date.max.toordinal()
_PROBLEMS_SHOWN = 5

# Looked up now: after dropping privileges, Python may not be able to import them.
_UTF8, _UTF16_LE, _UTF16_BE, _UTF32_LE, _UTF32_BE = map(
    codecs.lookup, ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]
)
_MARKS = [
    (codecs.BOM_UTF32_LE, _UTF32_LE),
    (codecs.BOM_UTF32_BE, _UTF32_BE),
    (codecs.BOM_UTF16_LE, _UTF16_LE),
    (codecs.BOM_UTF16_BE, _UTF16_BE),
]
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u202a\u202c\u2060"))
_DATE = re.compile(r"(\d{4})([/-])(\d{1,2})\2(\d{1,2})[\s,]+")


@dataclass
class Report:
    """What came of reading one file."""

    rules: int = 0
    skipped: int = 0
    problems: list[tuple[int, str]] = field(default_factory=list)  # the first few lines
    reasons: dict[str, int] = field(default_factory=dict)  # how many lines for each

    def skip(self, number: int, line: str, error: ValueError) -> None:
        self.skipped += 1
        reason = str(error)
        if "\ufffd" in line:
            reason = "it is not UTF-8; save the file as UTF-8"
        kind = re.sub(r"'.*'|\".*\"", "this", reason)
        self.reasons[kind] = self.reasons.get(kind, 0) + 1
        if len(self.problems) < _PROBLEMS_SHOWN:
            self.problems.append((number, f"{printable(reason, 160)}: {printable(line, 80)}"))

    def describe(self, source: str) -> list[str]:
        lines = [f"{source}:{number}: skipped, {problem}" for number, problem in self.problems]
        if self.skipped > len(lines):
            lines.append(f"{source}: skipped {self.skipped - len(lines):,} more lines")
        return lines


def decode(data: bytes) -> str:
    """Bytes in an unknown code page, which comments often are, become U+FFFD."""
    return _codec_of(data).decode(data, "replace")[0]


def _codec_of(data: bytes) -> codecs.CodecInfo:
    for mark, codec in _MARKS:
        if data.startswith(mark):
            return codec
    head = data[:1024]
    if head[1::2].count(0) > len(head) // 8 > head[::2].count(0):
        return _UTF16_LE
    if head[::2].count(0) > len(head) // 8 > head[1::2].count(0):
        return _UTF16_BE
    return _UTF8


def numbered_lines(data: bytes) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, trimmed, with wide characters made narrow."""
    # Not splitlines(): it also breaks at form feeds and the like, where editors do not.
    text = decode(data).replace("\r\n", "\n").replace("\r", "\n")
    for number, line in enumerate(text.split("\n"), 1):
        if not line.isascii():
            line = unicodedata.normalize("NFKC", line.translate(_INVISIBLE))
        if line := line.strip(" \t\f\v\0\x1a\x85\u2028"):
            yield number, line


def split_date(line: str) -> tuple[int, str]:
    """The last day on which a line holds, as an ordinal, and the rest of the line."""
    if len(line) > LONGEST_LINE:
        raise ValueError(f"it is longer than {LONGEST_LINE:,} characters")
    if date := _DATE.match(line):
        try:
            day = datetime.date(int(date[1]), int(date[3]), int(date[4]))
        except ValueError:
            raise ValueError(f"{date[0].strip()!r} is not a day of the calendar") from None
        return day.toordinal(), line[date.end() :]
    return NO_END, line
