"""Describing an edit that the relay cannot write, so that the user can make it by hand."""

import difflib
from collections.abc import Iterator
from typing import NamedTuple

from dnsrelay.config.file import toml_text


class LineEdit(NamedTuple):
    """Replace the lines `remove`, which start at line number `line`, with the lines `add`."""

    line: int
    remove: list[str]
    add: list[str]


def line_edits(old: bytes, new: bytes) -> list[LineEdit]:
    """Return the edits, the last line first, so that no edit changes a later edit's line number."""
    return list(_differences(_lines(old), _lines(new)))[::-1]


def added_lines(old: bytes, new: bytes) -> str:
    """Return the added lines, each under the header of its TOML table.

    If no line was added, return the removed lines as comments.
    """
    after = _lines(new)
    added, removed, shift = [], [], 0
    for edit in _differences(_lines(old), after):
        lines = list(filter(None, edit.add))
        headers = [line for line in after[: edit.line - 1 + shift] if line.startswith("[")]
        added += headers[-1:] + lines if lines and not lines[0].startswith("[") else lines
        removed += [f"# remove: {line}" for line in edit.remove if line]
        shift += len(edit.add) - len(edit.remove)
    return "\n".join(added or removed)


def _lines(data: bytes) -> list[str]:
    # splitlines() would also break at form feeds and similar characters, which editors do not.
    text = toml_text(data)
    return text.removesuffix("\n").split("\n") if text else []


def _differences(before: list[str], after: list[str]) -> Iterator[LineEdit]:
    # difflib is slow on a large table, so the equal lines at both ends are skipped.
    head = _equal_lines(before, after)
    tail = _equal_lines(before[head:][::-1], after[head:][::-1])
    before, after = before[head : len(before) - tail], after[head : len(after) - tail]
    matcher = difflib.SequenceMatcher(None, before, after)
    for kind, start, end, new_start, new_end in matcher.get_opcodes():
        if kind != "equal":
            yield LineEdit(head + start + 1, before[start:end], after[new_start:new_end])


def _equal_lines(first: list[str], second: list[str]) -> int:
    pairs = enumerate(zip(first, second, strict=False))
    return next((n for n, (a, b) in pairs if a != b), min(len(first), len(second)))
