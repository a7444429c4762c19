"""Matching regular expressions in linear time, with RE2 if it is installed."""

from collections.abc import Sequence
from typing import Any, Generic, TypeVar

from dnsrelay.lists.compiling.automaton import Automaton

try:
    import re2
except ImportError:  # RE2 has no wheel for some small machines
    re2 = None

# The two engines accept different unusual patterns, so a compiled list is valid for only one.
ENGINE = "" if re2 else "automaton"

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
    """Return the compiled pattern. Raises ValueError if it cannot be compiled."""
    if re2 is None:
        try:
            return Automaton(pattern)
        except ValueError:
            raise ValueError("this regular expression cannot be compiled") from None
    try:
        return re2.compile(pattern, _options(_MEMORY_FOR_ONE))
    except re2.error:
        raise ValueError("RE2 cannot compile this regular expression") from None


class Patterns(Generic[T]):
    """Many patterns, each with a value, matched in one pass."""

    def __init__(self, patterns: Sequence[tuple[str, T]]) -> None:
        self._sets: list[tuple[Any, list[T]]] = []
        self._automata: list[tuple[Automaton, T]] = []
        if re2 is None:
            self._automata = [(Automaton(pattern), value) for pattern, value in patterns]
            return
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
            half = len(patterns) // 2  # the patterns are too large for one set
            self._add(patterns[:half])
            self._add(patterns[half:])
        else:
            self._sets.append((matcher, [value for _, value in patterns]))

    def match(self, text: str) -> list[T]:
        found = [value for automaton, value in self._automata if automaton.search(text)]
        for matcher, values in self._sets:
            if indexes := matcher.Match(text.encode()):
                found += [values[index] for index in sorted(indexes)]
        return found
