"""The state of a subscription, and the messages that report its problems."""

import shlex
from collections.abc import Callable
from pathlib import Path

from dnsrelay.errors import counted
from dnsrelay.lists.compiling.child import OUT_OF_MEMORY
from dnsrelay.lists.compiling.index import ListIndex
from dnsrelay.lists.sources.copies import Copy
from dnsrelay.lists.sources.downloads import HeldBack
from dnsrelay.lists.sources.reading import not_understood
from dnsrelay.problems import Problem, ProblemKind, sentence

_OUT_OF_DATE_SECONDS = 7 * 86400


def _quoted(name: str) -> str:
    """Quote a name for a shell, with double quotes where safe, since they also work on Windows."""
    return shlex.quote(name) if set(name) & set('"$`\\!') else f'"{name}"'


class SubscriptionState:
    """The part of `Subscription` that reports its state.

    `Subscription` changes these attributes, sometimes from a thread. The methods here only read
    them.
    """

    def __init__(self, name: str, folder: Path, now: Callable[[], float]) -> None:
        self.name = name
        self.index: ListIndex | None = None
        self.updated: float | None = None  # when the copy was last known to be current
        self.held_back: HeldBack | None = None
        self._folder = folder
        self._now = now
        self._copy: Copy | None = None
        self._unstored: bytes | None = None  # the copy in use, until it can be written
        self._fetch_error = ""
        self._compile_error = ""

    @property
    def problem(self) -> str:
        if self._compile_error:
            return f"its stored copy cannot be compiled: {self._compile_error}"
        if self._fetch_error:
            return self._fetch_error
        if held := self.held_back:
            return f"a download was held back, because {self._loss(held)}"
        return "" if self._unstored is None else "its copy cannot be stored"

    def problems(self) -> list[Problem]:
        found = self._failure() or not_understood(self.name, "list", self.index)
        if held := self.held_back:
            found.append(self._held_back_problem(held))
        if self._unstored is not None:
            cause = f"Cannot store the list {self.name} in {self._folder}."
            effect = "The list is in use now, but this copy of it will be lost at a restart."
            cure = "Check that the disk works and has room, and that the relay may write there."
            found.append(Problem(ProblemKind.STATE, self.name, cause, effect, cure))
        return found

    def _failure(self) -> list[Problem]:
        if self._compile_error:
            cause = f"Cannot compile the list {self.name}: {self._compile_error}"
            cure = "The relay keeps trying; if that fails, free some memory or use another list."
        elif self._fetch_error == OUT_OF_MEMORY:
            cause = f"Cannot compile a download of the list {self.name}{self._age()}"
            cause += ": there is not enough memory"
            cure = "The relay keeps trying; if that fails, free some memory or use another list."
        elif self._fetch_error:
            cause = f"Cannot fetch the list {self.name}{self._age()}: {self._fetch_error}"
            cure = "The relay keeps trying; if that fails, check the network and the list's URL."
        else:
            return []
        severe = bool(self._compile_error or self._age())
        return [Problem(ProblemKind.LIST, self.name, sentence(cause), self._effect(), cure, severe)]

    def _held_back_problem(self, held: HeldBack) -> Problem:
        what = f"a download of the list {self.name}{self._age()}"
        cause = f"The relay held back {what}, because {self._loss(held)}."
        effect = self._effect()
        if not held.is_error_page:
            effect += " The relay will use the download if it stays that short for a day."
        cure = (
            "If the list is really that short now, accept it on the Lists page, "
            f"or run: dnsrelay reload --accept {_quoted(self.name)}"
        )
        return Problem(ProblemKind.HELD_BACK, self.name, cause, effect, cure, bool(self._age()))

    def _loss(self, held: HeldBack) -> str:
        copy = self._copy
        loss = f"it has {counted(held.rules, 'rule')} in place of {copy.rules if copy else 0:,}"
        if copy and (most := copy.most_rules(self._now())) > copy.rules:
            loss += f", and the list had {most:,} less than a week ago"
        return f"it looks like an error page: {loss}" if held.is_error_page else loss

    def _age(self) -> str:
        is_old = self.updated is not None and self._now() - self.updated > _OUT_OF_DATE_SECONDS
        return ", whose copy is more than a week old" if is_old else ""

    def _effect(self) -> str:
        if self.index:
            return "Its last good copy stays in use."
        return "It has no effect." if self._copy else "It has no copy yet, so it has no effect."
