"""Domain names, in wire format and as text.

As text, a name is in lower case and has no final dot. The root is the empty string. Unusual bytes,
including a dot inside a label, are written as `\\DDD`. The text is therefore safe to print, and
every dot in it separates two labels.
"""

import re
import string
import unicodedata
from collections.abc import Iterator
from encodings import punycode
from urllib.parse import urlsplit

import idna

from dnsrelay.addresses import is_address
from dnsrelay.wire.codes import HEADER_SIZE

LONGEST_NAME = 255
LONGEST_LABEL = 63
POINTER = 0xC0
MAX_POINTERS = 128

_PLAIN = (string.ascii_lowercase + string.digits + "-_*/").encode()
_ESCAPED = [chr(byte) if byte in _PLAIN else f"\\{byte:03}" for byte in range(256)]
_OTHERS_AS_DOTS = bytes(byte if byte in _PLAIN else ord(".") for byte in range(256))
_ESCAPE = re.compile(rb"\\(\d{3})")
_HOST_NAME = re.compile(r"(?:[a-z0-9_-]{1,63}\.)*(?!\d+$)[a-z0-9_-]{1,63}")


class MalformedError(ValueError):
    """The bytes are not a DNS message."""


def read_name(
    wire: bytes | bytearray, offset: int, max_pointers: int = MAX_POINTERS
) -> tuple[bytes, int]:
    """Return the decompressed name at `offset`, and the offset after it."""
    name = b""
    end = 0
    limit = len(wire)  # a pointer's target must end before the name that contains the pointer
    try:
        while max_pointers:
            start = offset
            while (size := wire[offset]) and size <= LONGEST_LABEL:
                offset += size + 1
            name += wire[start:offset]
            if not size:
                break
            if offset + 1 >= limit:
                raise MalformedError("a name runs past its end")
            end = end or offset + 2
            offset = (size - POINTER) << 8 | wire[offset + 1]
            if offset < HEADER_SIZE or offset >= start:
                raise MalformedError("a name has a bad label or pointer")
            limit = start
            max_pointers -= 1
        else:
            raise MalformedError("a name has too many pointers")
    except IndexError:
        raise MalformedError("a name is cut off") from None
    if offset >= limit:
        raise MalformedError("a name runs past its end")
    if len(name) >= LONGEST_NAME:
        raise MalformedError("a name is too long")
    return name + b"\0", end or offset + 1


def parse_fast(wire: bytes, offset: int) -> tuple[bytes, str] | None:
    """Return the name at `offset` in lower-case wire format and as text, without a Python loop.

    This handles the usual name, whose labels contain only `_PLAIN` characters. It returns None for
    any other name.
    """
    name = wire[offset : wire.find(0, offset, offset + LONGEST_NAME) + 1].lower()
    text = name[1:-1].translate(_OTHERS_AS_DOTS)
    lengths = [*map(len, text.split(b".")), 0]
    if name.translate(None, _PLAIN) != bytes(lengths):
        return None
    if len(text) > LONGEST_LABEL and max(lengths) > LONGEST_LABEL:
        return None
    return name, text.decode()


def to_text(name: bytes) -> str:
    """Convert an uncompressed name to text."""
    if parsed := parse_fast(name, 0):
        return parsed[1]
    name = name.lower()
    labels = []
    offset = 0
    while size := name[offset]:
        start = offset + 1
        offset = start + size
        labels.append(name[start:offset])
    return ".".join("".join(_ESCAPED[byte] for byte in label) for label in labels)


def to_wire(text: str) -> bytes:
    """The reverse of `to_text`."""
    if not text:
        return b"\0"
    return join_labels([_unescape(label) for label in text.encode().split(b".")])


def join_labels(labels: list[bytes]) -> bytes:
    if not all(0 < len(label) <= LONGEST_LABEL for label in labels):
        raise MalformedError("a label is empty or too long")
    name = b"".join(bytes([len(label)]) + label for label in labels) + b"\0"
    if len(name) > LONGEST_NAME:
        raise MalformedError("a name is too long")
    return name


def _unescape(label: bytes) -> bytes:
    return _ESCAPE.sub(lambda escape: bytes([int(escape[1])]), label)


def normalize(typed: str) -> str:
    """Normalize a host name that a person typed, in any letter case or script."""
    name = typed.lower() if typed.isascii() else to_punycode(typed)
    name = name.removesuffix(".")
    if len(name) > LONGEST_NAME - 2 or not _HOST_NAME.fullmatch(name):
        raise ValueError(f"{typed[:80]!r} is not a domain name")
    return name


def to_punycode(typed: str) -> str:
    """Encode non-ASCII labels as browsers do (UTS 46), which allows emoji too."""
    try:
        mapped = idna.uts46_remap(typed, std3_rules=False)
    except UnicodeError:
        raise ValueError(f"{typed[:80]!r} is not a domain name") from None
    return ".".join(_encode_label(label) for label in mapped.split("."))


def _encode_label(label: str) -> str:
    if label.isascii():
        return label
    kinds = (unicodedata.category(char) for char in label if not char.isascii())
    if len(label) > LONGEST_LABEL or not all(kind[0] in "LMN" or kind == "So" for kind in kinds):
        raise ValueError(f"{label[:80]!r} cannot be part of a domain name")
    return "xn--" + punycode.punycode_encode(label).decode()


def name_and_parents(name: str) -> Iterator[str]:
    """Yield the name and then each of its parents, except the root."""
    while name:
        yield name
        name = name.partition(".")[2]


def is_within(name: bytes, zone: bytes) -> bool:
    """Whether a name equals `zone` or is below it. Both must be in lower-case wire format."""
    offset = 0
    while len(name) - offset > len(zone):
        offset += name[offset] + 1
    return name[offset:] == zone


def from_url(text: str) -> str:
    """Return the normalized host name from a name, or from a URL copied from a browser."""
    text = text.strip().removeprefix("*.")
    if re.search("[/:]", text):
        text = urlsplit(text if "://" in text else f"//{text}").hostname or text
    return normalize(text)


def parse_host(text: str) -> str:
    """Return an address unchanged, or a host name normalized. Raise ValueError for other text."""
    return text if is_address(text) else normalize(text)
