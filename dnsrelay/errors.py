"""Errors that the user can fix, and helpers that make text safe to show."""

import difflib
from collections.abc import Iterable


class UserError(Exception):
    """An error that the user can fix. Its message is one line that names the cause and the cure."""


class UsageError(UserError):
    """A mistake in a command's arguments."""


class NotFoundError(UserError):
    pass


class ConflictError(UserError):
    """Someone else has changed the same thing meanwhile."""


class NotRunningError(UserError):
    """A command found no relay to talk to."""


class WarningLine(str):
    """A line that `log.report` logs as a warning. It logs other lines as information."""


def suggestion(word: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(word, list(known), 1)
    return f" (did you mean {close[0]}?)" if close else ""


def printable(text: str, limit: int = 1000) -> str:
    """Make untrusted text safe to print as one line of a terminal or a log."""
    if len(text) > limit:
        text = text[:limit] + "..."
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def explain(error: BaseException) -> str:
    """Describe an exception briefly, without its class or error number."""
    return printable(getattr(error, "strerror", None) or str(error) or type(error).__name__)


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"
