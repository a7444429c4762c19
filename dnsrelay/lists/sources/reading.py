"""Choosing whether a list's bare names match exactly, and describing the list for the log."""

from pathlib import Path

from dnsrelay.errors import WarningLine
from dnsrelay.lists.compiling.index import ListIndex
from dnsrelay.lists.sources.spec import ListSpec
from dnsrelay.lists.tables.table import TableFile
from dnsrelay.problems import Problem, ProblemKind


def as_specified(index: ListIndex, spec: ListSpec) -> ListIndex:
    """Apply the list's `exact` setting.

    If `exact` is not set, a downloaded list that looks written for exact matching is matched
    exactly. A local file is not.
    """
    if spec.exact or (spec.exact is None and index.looks_exact and isinstance(spec.source, str)):
        index.read_as_exact()
    return index


def describe(index: ListIndex, spec: ListSpec) -> list[str]:
    name = index.source
    lines = index.report.summary(name, "rule")
    if spec.exact is None and index.looks_exact:
        if isinstance(spec.source, Path):
            cure = 'For that, write it in the settings file as { source = "...", exact = true }'
            lines.append(WarningLine(f"{name} looks written for exact matching. {cure}"))
        else:
            lines.append(f"{name} is written for exact matching, so its names cover no subdomains")
    return lines


def not_understood(name: str, noun: str, index: ListIndex | TableFile | None) -> list[Problem]:
    """Return a problem if nearly every line of the list or table was skipped."""
    if index is None or not index.report.not_understood:
        return []
    cause = f"The {noun} {name} was read, but {index.report.not_understood}."
    effect = "Most of its lines have no effect." if index.report.rules else "It has no effect."
    cure = f"Run dnsrelay check to see the skipped lines, then correct or replace the {noun}."
    return [Problem(ProblemKind.LIST, name, cause, effect, cure)]
