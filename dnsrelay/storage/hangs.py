"""File calls that may never return, for example on a network disk whose server is down.

Such a call cannot be interrupted. It therefore runs on a daemon thread, which can be abandoned and
does not keep the process from exiting.
"""

import threading
from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from typing import TypeVar

T = TypeVar("T")

HUNG_SECONDS = 5.0
SLOW_DISK_BYTES_PER_SECOND = 1_000_000
_STEP_SECONDS = 0.25

# The abandoned thread for each key. While that thread lives, no other is started for its key.
_abandoned: dict[Hashable, threading.Thread] = {}


class HungError(Exception):
    """A file call did not return in time. `thread` ends when the call finally returns."""

    def __init__(self, thread: threading.Thread) -> None:
        super().__init__()
        self.thread = thread


def abandon(key: Hashable, thread: threading.Thread) -> None:
    _abandoned[key] = thread


def is_hung(key: Hashable) -> bool:
    return key in _abandoned and _abandoned[key].is_alive()


def call(key: Hashable, work: Callable[[], T], extra_seconds: float = 0) -> T:
    """Block until `work` is done, but raise HungError after HUNG_SECONDS."""
    if is_hung(key):
        raise HungError(_abandoned[key])
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except Exception as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=run, name="file call", daemon=True)
    try:
        thread.start()
    except RuntimeError:  # the system allows no more threads
        return work()
    # Wait in steps, so that time during which the whole process was suspended does not count.
    for _ in range(round((HUNG_SECONDS + extra_seconds) / _STEP_SECONDS)):
        thread.join(_STEP_SECONDS)
        if outcome.done():
            return outcome.result()
    abandon(key, thread)
    raise HungError(thread)


def find_hung(calls: Mapping[Hashable, Callable[[], object]]) -> None:
    """Make all the calls concurrently, so that several keys on a hung disk cost only one wait."""

    def attempt(key: Hashable) -> None:
        with suppress(HungError, OSError):
            call(key, calls[key])

    threads = []
    with suppress(RuntimeError):  # the system allows no more threads
        for key in calls:
            thread = threading.Thread(target=attempt, args=[key], name="file call", daemon=True)
            thread.start()
            threads.append(thread)
    for thread in threads:
        thread.join()
