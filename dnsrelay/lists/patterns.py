"""Regular expressions through RE2, whose time is linear in the length of the name."""

from collections.abc import Sequence
from typing import Any, Generic, TypeVar

import re2

T = TypeVar("T")

_MEMORY_FOR_ONE = 256 * 1024
_MEMORY_FOR_A_SET = 8 * 1024 * 1024
_PATTERNS_IN_A_SET = 1000


def _options(memory: int) -> Any:
    options = re2.Options()
    options.case_sensitive = False
    options.log_errors = False
    options.never_capture = True
    options.max_mem = memory
    return options


def checked(pattern: str) -> Any:
    """The compiled pattern. Raises ValueError if RE2 cannot take it."""
    try:
        return re2.compile(pattern, _options(_MEMORY_FOR_ONE))
    except re2.error:
        raise ValueError("RE2 cannot compile this regular expression") from None


class Patterns(Generic[T]):
    """Many patterns, each with a value, matched in one pass."""

    def __init__(self, patterns: Sequence[tuple[str, T]]) -> None:
        self._sets: list[tuple[Any, list[T]]] = []
        for start in range(0, len(patterns), _PATTERNS_IN_A_SET):
            self._add(patterns[start : start + _PATTERNS_IN_A_SET])

    def _add(self, patterns: Sequence[tuple[str, T]]) -> None:
        matcher = re2.Set.SearchSet(_options(_MEMORY_FOR_A_SET))
        for pattern, _ in patterns:
            matcher.Add(pattern)
        try:
            matcher.Compile()
        except re2.error:
            if len(patterns) == 1:
                raise
            half = len(patterns) // 2  # too large together
            self._add(patterns[:half])
            self._add(patterns[half:])
        else:
            self._sets.append((matcher, [value for _, value in patterns]))

    def match(self, text: str) -> list[T]:
        found = []
        for matcher, values in self._sets:
            if indexes := matcher.Match(text.encode()):
                found += [values[index] for index in sorted(indexes)]
        return found
