"""Processing packets in batches: all packets finish one step before any starts the next.

This is faster because the CPU can predict the interpreter's branches within one step. The whole
path of a query is too long for that.
"""

from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVarTuple

from dnsrelay import log

Arguments = TypeVarTuple("Arguments")


class Batch:
    """Postpones the steps taken inside `with CURRENT`, and runs them all when the block ends."""

    def __init__(self) -> None:
        self.is_open = False
        self.due: deque[Callable[[], None]] = deque()

    def __enter__(self) -> None:
        self.is_open = True

    def __exit__(self, *exception: object) -> None:
        try:
            while self.due:
                self.due.popleft()()
        finally:
            self.is_open = False


CURRENT = Batch()


class Step(Generic[*Arguments]):
    """A function whose calls are collected during a batch, and then run one after another."""

    def __init__(self, work: Callable[[*Arguments], None]) -> None:
        self._work = work
        self._waiting: list[tuple[*Arguments]] = []

    def take(self, *arguments: *Arguments) -> None:
        """Queue a call if a batch is open. Otherwise make the call immediately."""
        if not self._waiting:
            if not CURRENT.is_open:
                return self._work(*arguments)
            CURRENT.due.append(self._run)
        self._waiting.append(arguments)

    def _run(self) -> None:
        waiting, self._waiting = self._waiting, []
        work = self._work
        for arguments in waiting:
            try:
                work(*arguments)
            except Exception:  # one failure must not stop the other queries from being answered
                log.logger.failure("Cannot serve a query")
