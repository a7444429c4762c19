"""The one form in which every part of the relay reports what is wrong with it.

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
    subject: str  # which upstream, list or file; it tells problems of one kind apart
    cause: str
    effect: str
    cure: str
    severe: bool = False  # the relay cannot make up for it, so the log calls it an error

    def __str__(self) -> str:
        return f"{self.cause} {self.effect} {self.cure}"


class Problems:
    """The current problems of one part. Each is logged when it begins, and if its cause changes."""

    def __init__(self) -> None:
        # Replaced, never changed, so that a worker thread may report while the reactor reads.
        self._current: dict[tuple[ProblemKind, str], Problem] = {}

    def __iter__(self) -> Iterator[Problem]:
        return iter(self._current.values())

    def __len__(self) -> int:
        return len(self._current)

    def report(self, problem: Problem) -> None:
        self.replace([*self, problem])

    def clear(self, kind: ProblemKind, subject: str = "") -> bool:
        """Returns whether there was such a problem."""
        found = (kind, subject) in self._current
        if found:
            self.replace(problem for problem in self if problem[:2] != (kind, subject))
        return found

    def replace(self, problems: Iterable[Problem]) -> None:
        """For a part that works out all of its problems at once."""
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
    """Make a sentence of an error's message. A path or a name at its start keeps its case."""
    first = text.partition(" ")[0]
    text = text[:1].upper() + text[1:] if first.isalpha() else text
    return text if text.endswith((".", "?")) else f"{text}."


def split_error(message: str, usual_cure: str = "") -> tuple[str, str]:
    """The cause and the cure in a UserError's message, whose last sentence is its cure."""
    cause, _, cure = message.rpartition(". ")
    return (sentence(cause), cure) if cause else (sentence(message), usual_cure)
