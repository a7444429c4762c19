"""Checking that the relay can still write to the state folder."""

import os
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

from twisted.internet.defer import Deferred
from twisted.internet.threads import deferToThread

from dnsrelay import limits
from dnsrelay.errors import explain
from dnsrelay.problems import Problem, ProblemKind, Problems
from dnsrelay.storage.relayinfo import obstacle_to_writing

_WAIT_SECONDS = 0.5
_HUNG_SECONDS = 5
_EFFECT = (
    "The relay still answers, but it cannot keep new rules, history, copies of lists or its cache."
)
_ANOTHER = "or name another folder with --state-dir."


class StateHealth:
    """Checks the state folder on a thread, and reports the result in `problems`."""

    def __init__(self, reactor: Any, folder: Path) -> None:
        self.problems = Problems()
        self._reactor = reactor
        self._folder = folder
        self._checking_since: float | None = None
        self._waiting: list[Deferred[None]] = []

    async def check(self) -> None:
        """Check the folder now. This returns quickly even if the disk hangs."""
        done: Deferred[None] = Deferred()
        self._waiting.append(done)
        if self._checking_since is None:
            self._checking_since = self._reactor.seconds()
            deferToThread(check_folder, self._folder).addCallback(self._checked)
        elif self._reactor.seconds() - self._checking_since > _HUNG_SECONDS:
            cause = f"The disk with the state folder {self._folder} does not respond."
            self.problems.report(_problem(cause, f"Check the disk, {_ANOTHER}"))
        try:
            await done.addTimeout(_WAIT_SECONDS, self._reactor, lambda result, timeout: None)
        finally:
            with suppress(ValueError):
                self._waiting.remove(done)

    def _checked(self, problem: Problem | None) -> None:
        self.problems.replace([problem] if problem else [])
        waiting, self._waiting, self._checking_since = self._waiting, [], None
        for done in waiting:
            done.callback(None)


def check_folder(folder: Path) -> Problem | None:
    """This blocks, so call it from a thread. It writes nothing, to avoid wearing out SD cards."""
    try:
        free = shutil.disk_usage(folder).free
    except OSError as error:
        usual = explain(error), f"Make the folder and restart the relay, {_ANOTHER}"
        reason, cure = obstacle_to_writing(folder) or usual
        return _problem(f"Cannot write to the state folder {folder}: {reason}.", cure)
    if not os.access(folder, os.W_OK, effective_ids=os.access in os.supports_effective_ids):
        cause = f"Cannot write to the state folder {folder}: it is read-only for the relay."
        return _problem(cause, f"Check how the disk is mounted and who owns the folder, {_ANOTHER}")
    if free < limits.MB:
        return _problem(f"The disk with {folder} is full.", f"Free some space, {_ANOTHER}")
    return None


def _problem(cause: str, cure: str) -> Problem:
    return Problem(ProblemKind.STATE, "folder", cause, _EFFECT, cure, severe=True)
