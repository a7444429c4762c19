"""Taking a batch of packets through one step of the work before any goes on to the next.

A query's whole way is too long for the CPU to predict the interpreter's jumps; one step is not.
"""

from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVarTuple

from dnsrelay import log

Arguments = TypeVarTuple("Arguments")


class Batch:
    """Within `with CURRENT`, steps are put off. All are done by the end of that block."""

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
    def __init__(self, work: Callable[[*Arguments], None]) -> None:
        self._work = work
        self._waiting: list[tuple[*Arguments]] = []

    def take(self, *arguments: *Arguments) -> None:
        """Outside a batch, the work is done at once."""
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
            except Exception:  # which must not cost the others their answers
                log.logger.failure("Cannot serve a query")
