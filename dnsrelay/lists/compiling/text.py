"""Reading lines of text, whatever the file's encoding and line endings."""

import codecs
import datetime
import io
import re
import unicodedata
from collections.abc import Iterator

LONGEST_LINE = 65536
NO_END = datetime.date.max.toordinal()
_CHUNK_BYTES = 1 << 20

# Look the codecs up now. After the relay drops privileges, Python may be unable to import them.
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
_NOT_CONTROLS = bytes([*range(9, 14), 26, *range(32, 256)])
_LINE_ENDING = re.compile("\r\n?|\n")
_DATE = re.compile(r"(\d{4})([/-])(\d{1,2})\2(\d{1,2})[\s,]+")


def decode(data: bytes) -> str:
    """Decode a file. Bytes in an unknown code page, common in comments, become U+FFFD."""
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


def _whole_text(data: bytes) -> tuple[str, codecs.CodecInfo, str]:
    codec = _codec_of(data)
    errors = "surrogateescape" if codec is _UTF8 else "replace"
    return codec.decode(data, errors)[0], codec, errors


def editable_text(data: bytes) -> str:
    """Decode a file with LF line endings. `with_text` restores bytes in an unknown code page."""
    return _LINE_ENDING.sub("\n", _whole_text(data)[0].removeprefix("\ufeff")).rstrip("\x1a")


def with_text(data: bytes, text: str) -> bytes:
    """Encode `text` with the encoding, byte order mark and line endings of `data`."""
    old, codec, errors = _whole_text(data)
    mark = "\ufeff" if old.startswith("\ufeff") else ""
    ending = found[0] if (found := _LINE_ENDING.search(old)) else "\n"
    return codec.encode(mark + text.replace("\n", ending), errors)[0]


class FileLines:
    """A file's lines, for editing. The encoding and each line's own ending are kept."""

    def __init__(self, data: bytes) -> None:
        text, self._codec, self._errors = _whole_text(data)
        self._mark = "\ufeff" if text.startswith("\ufeff") else ""
        body = text.removeprefix(self._mark).rstrip("\x1a\0")
        self._padding = text[len(self._mark) + len(body) :]
        self.lines = _LINE_ENDING.split(body)
        self._endings = [*_LINE_ENDING.findall(body), ""]
        self._usual_ending = self._endings[0] or "\n"

    def replace(self, number: int, lines: list[str]) -> None:
        """Replace one line with any number of lines. The first line is number 1."""
        ending = self._endings[number - 1]
        endings = [ending or self._usual_ending] * (len(lines) - 1) + [ending]
        self.lines[number - 1 : number] = lines
        self._endings[number - 1 : number] = endings if lines else []

    def append(self, line: str) -> None:
        self.replace(len(self.lines), [*filter(None, self.lines[-1:]), line, ""])

    def encode(self) -> bytes:
        body = "".join(map(str.__add__, self.lines, self._endings))
        return self._codec.encode(self._mark + body + self._padding, self._errors)[0]


def is_binary(data: bytes) -> bool:
    """Compressed or encrypted data is about 10% control characters. Text has very few."""
    head = decode(data[:4096]).encode()
    whole = data if _codec_of(data) is _UTF8 else head
    for sample in (head[:1024], whole):
        sample = sample.rstrip(b"\0") or sample  # some editors pad a file
        controls = sum(
            len(sample[start : start + _CHUNK_BYTES].translate(None, _NOT_CONTROLS))
            for start in range(0, len(sample), _CHUNK_BYTES)
        )
        if controls >= 8 and controls > len(sample) / 40:
            return True
    return False


def _lines(data: bytes) -> Iterator[str]:
    """Decode one chunk at a time, because a file split into lines takes many times its size."""
    # splitlines() would also break at form feeds and similar characters, which editors do not.
    decoder = io.IncrementalNewlineDecoder(_codec_of(data).incrementaldecoder("replace"), True)
    rest = ""
    for start in range(0, len(data), _CHUNK_BYTES):
        end = start + _CHUNK_BYTES
        *lines, rest = (rest + decoder.decode(data[start:end], end >= len(data))).split("\n")
        rest = rest[: 2 * LONGEST_LINE]
        yield from lines
    yield rest


def numbered_lines(data: bytes) -> Iterator[tuple[int, str]]:
    """Yield each non-blank line with its number, trimmed, with wide characters made narrow."""
    for number, line in enumerate(_lines(data), 1):
        if not line.isascii():
            line = unicodedata.normalize("NFKC", line.translate(_INVISIBLE))
        if line := line.strip(" \t\f\v\0\x1a\x85\u2028"):
            yield number, line


def check_length(line: str) -> None:
    if len(line) > LONGEST_LINE:
        raise ValueError(f"it is longer than {LONGEST_LINE:,} characters")


def day_of(year: str, month: str, day: str) -> int:
    try:
        return datetime.date(int(year), int(month), int(day)).toordinal()
    except ValueError:
        raise ValueError(f"'{year}-{month}-{day}' is not a day of the calendar") from None


def split_date(line: str) -> tuple[int, str]:
    """Return the last day on which a line applies, as an ordinal, and the rest of the line."""
    check_length(line)
    if date := _DATE.match(line):
        return day_of(date[1], date[3], date[4]), line[date.end() :]
    return NO_END, line
