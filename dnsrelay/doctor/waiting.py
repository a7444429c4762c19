"""Running checks concurrently and with time limits, so that none delays the report for long."""

import threading
from collections.abc import Callable, Coroutine, Iterable
from typing import Any, TypeVar

from twisted.internet.defer import Deferred, DeferredList
from twisted.internet.task import deferLater
from twisted.python.failure import Failure

T = TypeVar("T")

BLOCKING_SECONDS = 10


async def together(work: Iterable[Coroutine[Any, Any, T]]) -> list[T]:
    results: list[T] = []
    running = [Deferred.fromCoroutine(one) for one in work]
    for _, result in await DeferredList(running, consumeErrors=True):
        if isinstance(result, Failure):
            result.raiseException()
        results.append(result)
    return results


async def within(reactor: Any, seconds: float, work: Deferred[T]) -> T | None:
    """Return the result, or None after `seconds`. The work is not cancelled."""
    timer: Deferred[Any] = deferLater(reactor, seconds)
    first: Any = DeferredList(
        [work, timer], fireOnOneCallback=True, fireOnOneErrback=True, consumeErrors=True
    )
    try:
        result: T | None = (await first)[0]
    finally:
        timer.cancel()
    return result


async def in_thread(reactor: Any, work: Callable[[], T]) -> T | None:
    """Run `work` in a daemon thread, and return None if it hangs.

    The reactor's thread pool is not used, because it waits for a hung thread at exit.
    """
    done: Deferred[T] = Deferred()

    def run() -> None:
        try:
            reactor.callFromThread(done.callback, work())
        except Exception:
            reactor.callFromThread(done.errback, Failure())

    threading.Thread(target=run, daemon=True).start()
    return await within(reactor, BLOCKING_SECONDS, done)
