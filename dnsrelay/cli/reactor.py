"""Running the reactor for commands that use the relay's own transports."""

import signal
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

from twisted.internet.defer import Deferred
from twisted.logger import globalLogBeginner
from twisted.python.failure import Failure

T = TypeVar("T")


def with_reactor(work: Callable[[Any], Coroutine[Any, Any, T]]) -> T:
    """Run `work` in the reactor. Unlike task.react, return its result or raise its exception."""
    from twisted.internet import reactor as installed

    reactor: Any = installed
    results: list[Any] = []

    def start() -> None:
        working = Deferred.fromCoroutine(work(reactor))
        working.addBoth(results.append).addCallback(lambda _: reactor.stop())

    globalLogBeginner.beginLoggingTo([], redirectStandardIO=False)
    reactor.callWhenRunning(start)
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    reactor.run()
    # The stopped reactor leaves its own signal handlers installed, and they do nothing.
    for number, handler in handlers.items():
        signal.signal(number, handler)
    if not results:
        raise KeyboardInterrupt
    if isinstance(results[0], Failure):
        results[0].raiseException()
    result: T = results[0]
    return result
