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
from dnsrelay.resolvers.shortnames import top_level_domains


def install_reactor() -> None:
    """Install the kqueue reactor where it exists. On macOS, Twisted would choose select."""
    if hasattr(select, "kqueue") and "twisted.internet.reactor" not in sys.modules:
        from twisted.internet import kqreactor

        kqreactor.install()


def tune_process(reactor: Any) -> None:
    limits.adapt_to_reactor(reactor)
    system.set_descriptor_limit(for_select=uses_select(reactor))
    system.tune_allocator()
    # This limits how long a thread that is busy with history or a list can delay an answer.
    sys.setswitchinterval(0.001)
    reactor.suggestThreadPoolSize(64)  # lists that wait to be compiled must not delay a command
    if not reactor.running:
        # Twisted's timers use the wall clock. Setting it back an hour would stall them as long.
        offset = time.time() - system.monotonic()
        reactor.seconds = lambda: system.monotonic() + offset
    # Queries create no reference cycles, so frequent garbage collection would waste time.
    gc.freeze()
    gc.set_threshold(50_000, 20, 100)


def import_in_advance() -> None:
    """Load what libraries would load on first use, which may be unreadable after dropping root."""
    import_module("idna.uts46data")
    dns.rdata.load_all_types(disable_dynamic_load=False)
    top_level_domains()


def collect_garbage() -> None:
    """Free the reference cycles of closed connections, which are too few to trigger the GC soon."""
    gc.collect(1)
