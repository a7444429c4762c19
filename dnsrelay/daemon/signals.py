"""Deferring SIGHUP and SIGUSR1, which would otherwise kill a relay that is still starting."""

from collections.abc import Callable
from functools import partial

from dnsrelay.platform import system

_came_early: set[str] = set()


def hold() -> None:
    """Record these signals from now on, so that `handle` can act on them later."""
    for name in ("SIGHUP", "SIGUSR1"):
        system.on_signal(name, partial(_came_early.add, name))


def handle(name: str, action: Callable[[], object]) -> None:
    system.on_signal(name, action)
    if name in _came_early:
        _came_early.remove(name)
        action()
