"""Work that is repeated at an interval."""

from collections.abc import Callable
from typing import Any

from twisted.application.service import Service
from twisted.internet.defer import Deferred, maybeDeferred
from twisted.internet.task import LoopingCall

from dnsrelay import log

TICK_SECONDS = 0.5  # all tasks run at multiples of this, so that they share their wake-ups
_BRIEF_SECONDS = 3


class PeriodicTask(Service):
    """Runs a function at an interval.

    Unlike TimerService, it waits before the first run, and it continues after a run fails.
    """

    def __init__(self, reactor: Any, seconds: float, work: Callable[[], object]) -> None:
        self._seconds = seconds
        self._work = work
        self._loop = LoopingCall(self._round)
        self._loop.clock = self._reactor = reactor

    def _round(self) -> Deferred[object]:
        doing: Deferred[object] = maybeDeferred(self._work)
        return doing.addErrback(
            lambda failure: log.logger.failure("A periodic task failed", failure)
        )

    def startService(self) -> None:
        super().startService()
        self._ended = self._loop.start(self._seconds, now=False)
        # LoopingCall schedules every run after the first from this time.
        self._loop.starttime = self._reactor.seconds() // TICK_SECONDS * TICK_SECONDS

    def stopService(self) -> Deferred[None] | None:
        """Stop the timer, and wait briefly for a run that is in progress."""
        super().stopService()
        if not self._loop.running:
            return None
        self._loop.stop()
        return wait_briefly(self._reactor, self._ended)


def wait_briefly(reactor: Any, work: Deferred[Any]) -> Deferred[None]:
    """Return a Deferred that fires when the work ends, or after a short timeout.

    The timeout is needed because the work can hang, for example on a bad disk.
    """

    def end(result: object) -> object:
        if timer.active():
            timer.cancel()
        if not ended.called:
            ended.callback(None)
        return result

    ended: Deferred[None] = Deferred()
    timer = reactor.callLater(_BRIEF_SECONDS, end, None)
    work.addBoth(end)
    return ended
