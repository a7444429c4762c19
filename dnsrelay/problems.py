"""The common format in which every part of the relay reports its problems.

The log, `status`, `doctor`, the metrics and the dashboard all show these same problems.
"""

from collections.abc import Iterable, Iterator
from enum import StrEnum
from typing import NamedTuple

from dnsrelay import log


class ProblemKind(StrEnum):
    """What a problem is about, the most urgent first. The values are labels in the metrics."""

    LISTENER = "listener"
    FALLBACK = "fallback"
    UPSTREAM = "upstream"
    DNSSEC = "dnssec"
    CLOCK = "clock"
    STATE = "state"
    RULES = "rules"
    SETTINGS = "settings"
    LIST = "list"
    HELD_BACK = "held-back"
    HISTORY = "history"
    LEASES = "leases"
    REDIS = "redis"
    SYSTEM = "system"


class Problem(NamedTuple):
    """Something that a person should look into. The three texts are whole sentences."""

    kind: ProblemKind
    subject: str  # the upstream, list or file, to distinguish problems of the same kind
    cause: str
    effect: str
    cure: str
    severe: bool = False  # the relay cannot work around the problem, so it is logged as an error

    def __str__(self) -> str:
        return f"{self.cause} {self.effect} {self.cure}"


class Problems:
    """The current problems of one part of the relay.

    A problem is logged when it begins, and again if its cause changes.
    """

    def __init__(self) -> None:
        # This dict is replaced, never modified, so that a worker thread can report a problem while
        # the reactor thread reads the dict.
        self._current: dict[tuple[ProblemKind, str], Problem] = {}

    def __iter__(self) -> Iterator[Problem]:
        return iter(self._current.values())

    def __len__(self) -> int:
        return len(self._current)

    def report(self, problem: Problem) -> None:
        self.replace([*self, problem])

    def clear(self, kind: ProblemKind, subject: str = "") -> bool:
        """Remove a problem, and return whether it existed."""
        found = (kind, subject) in self._current
        if found:
            self.replace(problem for problem in self if problem[:2] != (kind, subject))
        return found

    def replace(self, problems: Iterable[Problem]) -> None:
        """Replace all the current problems, and log those that are new or have a new cause."""
        before = self._current
        self._current = {(problem.kind, problem.subject): problem for problem in problems}
        for key, problem in self._current.items():
            if key not in before or before[key].cause != problem.cause:
                (log.error if problem.severe else log.warn)(str(problem))


def most_urgent_first(problems: Iterable[Problem]) -> list[Problem]:
    return sorted(
        dict.fromkeys(problems), key=lambda problem: list(ProblemKind).index(problem.kind)
    )


def sentence(text: str) -> str:
    """Turn an error message into a sentence. A path or a name at its start keeps its case."""
    first = text.partition(" ")[0]
    text = text[:1].upper() + text[1:] if first.isalpha() else text
    return text if text.endswith((".", "?")) else f"{text}."


def split_error(message: str, usual_cure: str = "") -> tuple[str, str]:
    """Split a UserError's message into the cause and the cure, which is its last sentence."""
    cause, _, cure = message.rpartition(". ")
    return (sentence(cause), cure) if cause else (sentence(message), usual_cure)
