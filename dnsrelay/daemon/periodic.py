"""Chores that come round."""

from collections.abc import Callable

from twisted.application.service import Service
from twisted.internet.defer import Deferred, maybeDeferred
from twisted.internet.task import LoopingCall

from dnsrelay import log


class Every(Service):
    """Unlike TimerService, it waits before the first round, and goes on after a failed one."""

    def __init__(self, seconds: float, chore: Callable[[], object]) -> None:
        self._seconds = seconds
        self._chore = chore
        self._loop = LoopingCall(self._round)

    def _round(self) -> Deferred[object]:
        doing: Deferred[object] = maybeDeferred(self._chore)
        return doing.addErrback(lambda failure: log.logger.failure("A chore failed", failure))

    def startService(self) -> None:
        super().startService()
        self._loop.start(self._seconds, now=False)

    def stopService(self) -> None:
        super().stopService()
        if self._loop.running:
            self._loop.stop()
