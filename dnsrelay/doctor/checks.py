"""The result of a check, and the report that combines the results."""

from collections.abc import Iterable
from enum import StrEnum
from typing import Any, NamedTuple, Self

from dnsrelay.problems import Problem, ProblemKind, most_urgent_first

# There is one clock and one state folder, so these problems match whatever their subject is.
_ONE_OF_A_KIND = (ProblemKind.CLOCK, ProblemKind.STATE)


class CheckState(StrEnum):
    OK = "ok"
    NOTE = "note"  # worth knowing, and may well be intended
    PROBLEM = "problem"
    UNTESTED = "untested"


class Check(NamedTuple):
    """One row of the doctor's report."""

    topic: str  # such as "upstream" or "clock"
    subject: str
    state: CheckState
    detail: str  # a few words, to follow the subject
    problem: Problem | None = None

    @classmethod
    def failed(cls, topic: str, subject: str, detail: str, problem: Problem) -> Self:
        return cls(topic, subject, CheckState.PROBLEM, detail, problem)


def summary(checks: Iterable[Check], known: Iterable[Problem] = ()) -> dict[str, Any]:
    """Build the report.

    `known` has the relay's own problems. All of them are included, worded as in `status`.
    """
    checks, known = list(checks), list(known)
    found = {check.problem[:2]: check.problem for check in checks if check.problem}
    new = [one for one in found.values() if not any(_covers(old, one) for old in known)]
    problems = most_urgent_first([*known, *new])
    return {
        "ok": not problems,
        "checks": [
            {"topic": topic, "subject": subject, "state": state, "detail": detail}
            for topic, subject, state, detail, _ in checks
        ],
        "problems": [problem._asdict() for problem in problems],
    }


def _covers(known: Problem, found: Problem) -> bool:
    if known.kind is not found.kind:
        return False
    if known.kind is ProblemKind.SETTINGS:  # a failed reload and the check quote the same error
        error = known.cause.partition(": ")[2]
        return bool(error) and error in found.cause
    return known.kind in _ONE_OF_A_KIND or known.subject == found.subject
