"""Tuning the process that the relay runs in."""

import gc
import select
import sys
import time
from importlib import import_module
from typing import Any

import dns.rdata

from dnsrelay import limits
from dnsrelay.platform import system, uses_select


def install_reactor() -> None:
    """Twisted's own choice on macOS is select."""
    if hasattr(select, "kqueue") and "twisted.internet.reactor" not in sys.modules:
        from twisted.internet import kqreactor

        kqreactor.install()


def tune_process(reactor: Any) -> None:
    limits.adapt_to_reactor(reactor)
    system.set_descriptor_limit(for_select=uses_select(reactor))
    system.tune_allocator()
    # A thread that is busy with history or a list holds up an answer for this long at a time.
    sys.setswitchinterval(0.001)
    reactor.suggestThreadPoolSize(64)  # lists waiting to be compiled must not hold up a command
    if not reactor.running:
        # Twisted's timers follow the calendar: set it back an hour, and they stop for an hour.
        offset = time.time() - system.monotonic()
        reactor.seconds = lambda: system.monotonic() + offset
    # A query leaves no cycles behind, so looking for them often is a waste.
    gc.freeze()
    gc.set_threshold(50_000, 20, 100)


def import_in_advance() -> None:
    """What libraries import at its first use: another user may be unable to read their files."""
    import_module("idna.uts46data")
    dns.rdata.load_all_types(disable_dynamic_load=False)


def collect_garbage() -> None:
    """Closed connections do leave cycles, and too few to set off a collection soon."""
    gc.collect(1)
