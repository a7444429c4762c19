"""What compiled tables and lists have in common: a trie of keys, arrays, and a JSON trailer."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import accumulate, pairwise
from typing import Any

from dnsrelay.errors import UserError

Lines = Iterable[tuple[int, str]]
Watch = Callable[[Lines], Lines]  # may wrap the lines in a progress bar

_KEYS_IN_A_CHUNK = 4096


class Keys:
    """Stores millions of short strings in a third of the memory that a list would take."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._chunks: list[str] = []
        self._latest: list[str] = []

    def append(self, key: str) -> None:
        self._latest.append(key)
        if len(self._latest) == _KEYS_IN_A_CHUNK:
            self._close_chunk()

    def extend(self, keys: Iterable[str]) -> None:
        self._latest += keys
        while len(self._latest) >= _KEYS_IN_A_CHUNK:
            self._close_chunk()

    def _close_chunk(self) -> None:
        if len(self._chunks) * _KEYS_IN_A_CHUNK >= self._most:
            raise UserError(f"it has more than {self._most:,} rules. Split it")
        self._chunks.append("\n".join(self._latest[:_KEYS_IN_A_CHUNK]))
        del self._latest[:_KEYS_IN_A_CHUNK]

    def __iter__(self) -> Iterator[str]:
        for chunk in self._chunks:
            yield from chunk.split("\n")
        yield from self._latest


def pack(parts: Sequence[bytes | bytearray], contents: dict[str, Any]) -> bytes:
    trailer = json.dumps({**contents, "ends": list(accumulate(map(len, parts)))}).encode()
    return b"".join([*parts, trailer, len(trailer).to_bytes(4)])


def unpack(compiled: bytes) -> tuple[list[memoryview], dict[str, Any]]:
    """Return the parts and the trailer of `pack`'s output. The parts are not copied."""
    contents = json.loads(compiled[-4 - int.from_bytes(compiled[-4:]) : -4])
    view = memoryview(compiled)
    return [view[start:end] for start, end in pairwise([0, *contents["ends"]])], contents
