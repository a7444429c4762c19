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

# Keeps to the code that every system runs, so that it can be tested on any of them.
PORTABLE = os.environ.get("DNSRELAY_PORTABLE") == "1"


def uses_select(reactor: object) -> bool:
    """As Twisted does unasked on Windows and macOS. It takes 512 sockets there, or 1,024."""
    return type(reactor).__name__ == "SelectReactor"


def monotonic_for(reactor: Any) -> Callable[[], float]:
    """A clock that is never set. A real reactor's own follows the calendar; a task.Clock's not."""
    from twisted.internet.interfaces import IReactorCore  # commands start faster without Twisted

    clock: Callable[[], float] = reactor.seconds
    return system.monotonic if IReactorCore.providedBy(reactor) else clock
