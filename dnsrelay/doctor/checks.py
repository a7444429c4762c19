"""What a check finds, and how the findings make one report."""

from collections.abc import Iterable
from enum import StrEnum
from typing import Any, NamedTuple, Self

from dnsrelay.problems import Kind, Problem, most_urgent_first

# Whatever its subject, a problem of these kinds is about the one clock, folder or settings file.
_ONE_OF_A_KIND = (Kind.CLOCK, Kind.STATE, Kind.SETTINGS)


class State(StrEnum):
    OK = "ok"
    NOTE = "note"  # worth knowing, and may well be intended
    PROBLEM = "problem"
    UNTESTED = "untested"


class Check(NamedTuple):
    topic: str  # such as "upstream" or "clock"
    subject: str
    state: State
    detail: str  # a few words, to follow the subject
    problem: Problem | None = None

    @classmethod
    def failed(cls, topic: str, subject: str, detail: str, problem: Problem) -> Self:
        return cls(topic, subject, State.PROBLEM, detail, problem)


def summary(checks: Iterable[Check], known: Iterable[Problem] = ()) -> dict[str, Any]:
    """`known` is the relay's own list. Where a check found the same, its fresher words are used."""
    checks = list(checks)
    found = {_key(check.problem): check.problem for check in checks if check.problem}
    others = [problem for problem in known if _key(problem) not in found]
    problems = most_urgent_first([*found.values(), *others])
    return {
        "ok": not problems,
        "checks": [
            {"topic": topic, "subject": subject, "state": state, "detail": detail}
            for topic, subject, state, detail, _ in checks
        ],
        "problems": [problem._asdict() for problem in problems],
    }


def _key(problem: Problem) -> tuple[Kind, str]:
    return problem.kind, "" if problem.kind in _ONE_OF_A_KIND else problem.subject
