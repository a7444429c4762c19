"""All that differs between Unix and Windows, behind one set of names."""

import os
import sys
from collections.abc import Callable
from typing import Any

if sys.platform == "win32":
    from dnsrelay.platform import windows as system
else:
    from dnsrelay.platform import unix as system

__all__ = ["PORTABLE", "monotonic_for", "system", "uses_select"]

# If set, only code that runs on every system is used, so that it can be tested anywhere.
PORTABLE = os.environ.get("DNSRELAY_PORTABLE") == "1"


def uses_select(reactor: object) -> bool:
    """Return whether the reactor uses select(), which is Twisted's default on Windows and macOS.

    It handles at most 512 sockets on Windows and 1,024 on macOS.
    """
    return type(reactor).__name__ == "SelectReactor"


def monotonic_for(reactor: Any) -> Callable[[], float]:
    """Return a clock that never jumps.

    A real reactor uses the wall clock, so it gets the system's monotonic clock. A task.Clock is
    used as it is.
    """
    from twisted.internet.interfaces import IReactorCore  # commands start faster without Twisted

    clock: Callable[[], float] = reactor.seconds
    return system.monotonic if IReactorCore.providedBy(reactor) else clock
