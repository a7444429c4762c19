"""The Policy of a resolver that a program builds itself, from files or from lines."""

import os
import sys
import threading
import time
import weakref
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path

from twisted.internet.defer import execute

from dnsrelay import log
from dnsrelay.errors import UserError
from dnsrelay.lists.compiling.indexstore import IndexStore
from dnsrelay.lists.sources.editable import EditableTable
from dnsrelay.lists.sources.spec import ListSpec
from dnsrelay.lists.sources.watching import ListFile
from dnsrelay.lists.tables.table import Table, TableFile
from dnsrelay.policy.commandrule import Action, CommandRule
from dnsrelay.policy.policy import Policy
from dnsrelay.policy.ruleset import EVERYONE, RuleSet
from dnsrelay.policy.sources import RuleSources, SourceSettings
from dnsrelay.policy.updater import PolicyUpdater
from dnsrelay.policy.view import ActiveList
from dnsrelay.storage.userfiles import WatchedFile

FilePath = str | os.PathLike[str]

_POLL_SECONDS = 0.25


class FollowedFiles:
    """Tables and lists that a thread reads again when they change. No reactor is needed.

    The thread ends when nothing refers to this object any more.
    """

    def __init__(
        self,
        hosts: Iterable[FilePath] = (),
        blacklist: Iterable[FilePath] = (),
        allowlist: Iterable[FilePath] = (),
    ) -> None:
        """Read the files. Raises OSError if a file cannot be read."""
        blocks, allows = ([ListSpec(_absolute(p)) for p in part] for part in (blacklist, allowlist))
        settings = SourceSettings(list(map(_absolute, hosts)), blocks, allows)
        try:
            sources = RuleSources(settings, partial(ListFile, indexes=IndexStore()))
        except UserError as error:
            raise OSError(str(error)) from None
        log.report(sources.lines)
        self._updater = PolicyUpdater(sources, execute, watch=_check_now)
        self._updater.problems()  # this call logs the problems
        self._start_thread()
        _FOLLOWED.add(self)

    def _start_thread(self) -> None:
        arguments = [weakref.ref(self._updater)]
        threading.Thread(target=_follow, args=arguments, name="dnsrelay files", daemon=True).start()

    def current(self) -> Policy:
        return self._updater.policy


_FOLLOWED: "weakref.WeakSet[FollowedFiles]" = weakref.WeakSet()


def _start_threads_again() -> None:
    for files in list(_FOLLOWED):
        files._start_thread()


if sys.platform != "win32":  # no thread survives twistd's fork
    os.register_at_fork(after_in_child=_start_threads_again)


def _absolute(path: FilePath) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"give each file as a string or a Path, not as {type(path).__name__}")
    return Path(path).absolute()


def _check_now(files: Sequence[WatchedFile]) -> None:
    for file in files:
        file.changed()


def _follow(reference: "weakref.ref[PolicyUpdater]") -> None:
    # Sleep first, because this thread also starts after a fork, and most forks soon call exec.
    time.sleep(_POLL_SECONDS)
    while updater := reference():
        with log.logger.failuresHandled("Cannot follow a table or list"):
            updater.poll()
        del updater
        time.sleep(_POLL_SECONDS)


class EditablePolicy:
    """A callable that returns the current Policy. An edit compiles only the line that it adds."""

    def __init__(
        self,
        tables: Sequence[TableFile] = (),
        lists: Sequence[ActiveList] = (),
        files: FollowedFiles | None = None,
    ) -> None:
        self._tables, self._lists, self._files = tables, lists, files
        self._from_files: Policy | None = None
        self._added = EditableTable()
        self._commands = RuleSet()
        self._rules = self._commands.by_scope[EVERYONE] = {}
        self._removed: set[str] = set()  # compiled rules cannot be deleted, so they are hidden
        self._policy: Policy | None = None

    def __call__(self) -> Policy:
        self._apply_file_changes()
        now = time.time()
        if self._policy is None or not self._policy.is_valid_at(now):
            for table in self._tables:
                table.hidden = self._removed
            for index, _ in self._lists:
                index.hidden = self._removed
            tables = Table([*self._tables, self._added] if self._added else self._tables)
            self._policy = Policy(tables, self._lists, now, commands=self._commands)
        return self._policy

    def _apply_file_changes(self) -> None:
        if self._files and (latest := self._files.current()) is not self._from_files:
            self._from_files, self._policy = latest, None
            self._tables, self._lists = latest.table.files, latest.lists

    def add_line(self, line: str) -> None:
        self._added.add(line)
        self._policy = None

    def set_rule(self, action: Action, name: str) -> None:
        self._rules[name] = [CommandRule(action, name)]
        self._policy = None

    def remove(self, name: str) -> None:
        self._apply_file_changes()
        self._added.remove(name)
        self._rules.pop(name, None)
        hits = (hit for index, _ in self._lists for hit in index.name_hits(name))
        if any(hit[0] == name for hit in hits) or any(t.entries_of(name) for t in self._tables):
            self._removed.add(name)
        self._policy = None
