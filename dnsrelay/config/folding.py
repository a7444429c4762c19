"""Hiding from tomlkit the devices and groups that an edit does not touch.

With thousands of them, tomlkit takes seconds, and collecting its objects stalls every thread.
"""

import re
import secrets
import tomllib
from collections.abc import Iterator
from itertools import groupby

# The keys that lead to a table, such as ("group", "kids"). Empty for the top of the file.
Place = tuple[str, ...]

_BRACKET_LINE = re.compile(r"^[ \t]*\[", re.M)
_KEY = r"""[ \t]*(?:[\w-]+|"(?:[^"\\]|\\.)*"|'[^']*')[ \t]*"""
_INNER_HEADER = re.compile(rf"([ \t]*\[\[?)({_KEY}\.{_KEY})(?=\.)")


class FoldedText:
    """TOML text with an empty placeholder table for each run of tables like `[device.tablet]`."""

    def __init__(self, text: str, keep: Place | None) -> None:
        """The table at `keep` is not folded. If `keep` is None, no table is folded."""
        self.text = ""
        self.places: set[Place] = set()  # the places of the folded tables
        self._runs: dict[str, str] = {}

        def is_folded(section: str) -> bool:
            place = _place_of(section)
            if keep is None or place in (None, keep):
                return False
            self.places.add(place or ())
            return True

        for folds, sections in groupby(_sections(text), is_folded):
            run = "".join(sections)
            if folds:
                header = f"[folded-{secrets.token_hex(8)}]\n"
                self._runs[header], run = run, header
            self.text += run

    def unfold(self, edited: str) -> str:
        for header, run in self._runs.items():
            edited = edited.replace(header, run)
        return edited


def with_inner_tables_moved(text: str, place: Place, dotted_name: str) -> str:
    """Replace `place` with `dotted_name` in headers such as `[[group.kids.blacklist]]`."""

    def moved(section: str) -> str:
        header = _INNER_HEADER.match(section)
        if header and _place_of(f"[{header[2]}]") == place:
            return header[1] + dotted_name + section[header.end() :]
        return section

    return "".join(map(moved, _sections(text)))


def _sections(text: str) -> Iterator[str]:
    """Split the text before each table header."""
    start = 0
    for line in _BRACKET_LINE.finditer(text):
        section = text[start : line.start()]
        try:
            tomllib.loads(section)
        except tomllib.TOMLDecodeError:
            continue  # the line is inside an array or a string
        yield section
        start = line.start()
    yield text[start:]


def _place_of(section: str) -> Place | None:
    """Return the section's place if its header has exactly two parts, and None otherwise."""
    if _BRACKET_LINE.match(section):
        ((kind, tables),) = tomllib.loads(section.partition("\n")[0].rstrip()).items()
        if isinstance(tables, dict) and list(tables.values()) == [{}]:
            return kind, *tables
    return None
