"""Matching regular expressions in linear time, on machines that do not have RE2.

Python's parser reads the pattern. Python's matcher is not used, because it can take exponential
time. Each character or assertion in the pattern is a position, stored as one bit of an integer.
Matching tracks the set of positions at which the text so far can end (Glushkov's automaton).
"""

import re
import string
import warnings
from collections.abc import Iterator
from importlib import import_module
from itertools import groupby
from typing import Any, NamedTuple

_parser: Any = import_module("re._parser")

_MAX_POSITIONS = 2000
_MAX_STEPS = 20_000  # limits the work of building, because empty groups can be repeated too
_ALPHABET = frozenset(map(chr, range(32, 127)))
_WORD = frozenset(string.ascii_letters + string.digits + "_")
_CATEGORIES = {"DIGIT": frozenset(string.digits), "WORD": _WORD, "SPACE": frozenset(" ")}
_POSIX_CLASSES = {
    "alnum": "a-z0-9",
    "alpha": "a-z",
    "blank": " ",
    "digit": "0-9",
    "graph": "!-~",
    "lower": "a-z",
    "print": " -~",
    "punct": r"!-/:-@\[-`{-~",
    "space": r"\s",
    "upper": "a-z",
    "word": r"\w",
    "xdigit": "0-9a-f",
}
_RE2_ONLY = re.compile(r"\\.|\[:(\w+):\]")


class _Part(NamedTuple):
    """Where a part of the pattern may begin and end, and whether it may be left out."""

    first: int = 0
    last: int = 0
    optional: bool = True


class Automaton:
    """One compiled pattern."""

    def __init__(self, pattern: str) -> None:
        """Raises ValueError if the pattern is too large, or uses a feature that RE2 also lacks."""
        self._follows: list[int] = []  # for each position, the positions that may come next
        self._positions: dict[str, int] = {}  # by the character or assertion that they match
        self._steps = 0
        try:
            tree = _parse(pattern)
            self._whole = self._sequence(tree)
        except (re.error, KeyError, RecursionError, OverflowError) as error:
            raise ValueError(str(error)) from None
        self._needed = _longest_literal(tree)

    def search(self, text: str) -> bool:
        """Whether the pattern matches anywhere in `text`, which must be in lower case."""
        if self._needed not in text:
            return False
        whole, positions = self._whole, self._positions
        current, previous = 0, ""
        for character in [*text, ""]:
            reachable = whole.first | self._after(current)
            true_here = self._assertions(previous, character)
            while passed := reachable & true_here & ~current:
                current |= passed
                reachable |= self._after(passed)
            if whole.optional or current & whole.last:
                return True
            current, previous = reachable & positions.get(character, 0), character
        return False

    def _after(self, positions: int) -> int:
        following = 0
        for position in _bits(positions):
            following |= self._follows[position]
        return following

    def _assertions(self, before: str, after: str) -> int:
        is_boundary = (before in _WORD) != (after in _WORD)
        true = self._positions.get("AT_BOUNDARY" if is_boundary else "AT_NON_BOUNDARY", 0)
        if not before:
            true |= self._positions.get("AT_BEGINNING", 0)
        if not after:
            true |= self._positions.get("AT_END", 0)
        return true

    def _sequence(self, nodes: Any) -> _Part:
        self._steps += 1
        if self._steps > _MAX_STEPS or len(self._follows) > _MAX_POSITIONS:
            raise ValueError("it is too large")
        part = _Part()
        for operator, argument in nodes:
            part = self._then(part, self._node(operator.name, argument))
        return part

    def _node(self, operator: str, argument: Any) -> _Part:
        if operator == "SUBPATTERN":
            return self._sequence(argument[-1])
        if operator == "BRANCH":
            parts = [self._sequence(branch) for branch in argument[1]]
            first, last, optional = zip(*parts, strict=True)
            return _Part(sum(first), sum(last), any(optional))
        if operator in ("MAX_REPEAT", "MIN_REPEAT"):
            return self._repeat(*argument)
        if operator == "AT":
            return self._position({argument.name.removesuffix("_STRING")})
        return self._position(_characters(operator, argument))

    def _position(self, takes: frozenset[str] | set[str]) -> _Part:
        bit = 1 << len(self._follows)
        self._follows.append(0)
        for symbol in takes:
            self._positions[symbol] = self._positions.get(symbol, 0) | bit
        return _Part(bit, bit, optional=False)

    def _then(self, one: _Part, other: _Part) -> _Part:
        for position in _bits(one.last):
            self._follows[position] |= other.first
        first = one.first | other.first if one.optional else one.first
        last = one.last | other.last if other.optional else other.last
        return _Part(first, last, one.optional and other.optional)

    def _repeat(self, least: int, most: int, nodes: Any) -> _Part:
        part, rest = _Part(), _Part()
        for _ in range(least):
            part = self._then(part, self._sequence(nodes))
        if most == _parser.MAXREPEAT:
            rest = self._sequence(nodes)._replace(optional=True)
            self._then(rest, rest)
        else:
            for _ in range(most - least):
                rest = self._then(self._sequence(nodes), rest)._replace(optional=True)
        return self._then(part, rest)


def _parse(pattern: str) -> Any:
    def in_pythons_syntax(match: re.Match[str]) -> str:
        return _POSIX_CLASSES[match[1]] if match[1] else match[0].replace(r"\z", r"\Z")

    with warnings.catch_warnings(action="ignore"):  # Python warns that "[[" may change meaning
        return _parser.parse(_RE2_ONLY.sub(in_pythons_syntax, pattern))


def _characters(operator: str, argument: Any) -> frozenset[str]:
    """Return the characters that a node matches, in lower case."""
    if operator == "ANY":
        return _ALPHABET
    if operator == "LITERAL":
        return frozenset(chr(argument).lower())
    if operator == "NOT_LITERAL":
        return _ALPHABET - _characters("LITERAL", argument)
    if operator == "RANGE":
        return frozenset(c.lower() for c in _ALPHABET if argument[0] <= ord(c) <= argument[1])
    if operator == "CATEGORY":
        members = _CATEGORIES[argument.name.rpartition("_")[2]]
        return _ALPHABET - members if "_NOT_" in argument.name else members
    if operator == "IN":
        items = [_characters(kind.name, item) for kind, item in argument if kind.name != "NEGATE"]
        members = frozenset().union(*items)
        return members if len(items) == len(argument) else _ALPHABET - members
    raise ValueError("it uses a lookaround or a backreference")


def _longest_literal(tree: Any) -> str:
    """Return text that every match must contain. It rules out most names quickly."""
    runs = groupby(tree, lambda node: node[0].name == "LITERAL")
    literals = ["".join(chr(code) for _, code in run) for is_literal, run in runs if is_literal]
    return max(literals, key=len, default="").lower()


def _bits(number: int) -> Iterator[int]:
    while number:
        position = number.bit_length() - 1
        number ^= 1 << position
        yield position
