"""Switching to `--fallback` while every upstream is down, and switching back."""

from collections.abc import Callable
from typing import Any

from dnsrelay import log
from dnsrelay.upstream.health import Upstream
from dnsrelay.upstream.routes import Route

_CHECK_SECONDS = 3


class Fallback:
    def __init__(self, reactor: Any, route: Route, check: Callable[[Upstream], None]) -> None:
        """`check` sends an upstream a test query, to find out whether it has recovered."""
        self.in_use = False
        self.on_change: Callable[[], None] = lambda: None
        self._reactor = reactor
        self._route = route
        self._check = check
        self._timer: Any = None

    def update(self) -> bool:
        """Switch according to the upstreams' health. Return whether the fallback just started."""
        route = self._route
        needed = bool(route.fallback) and all(upstream.down for upstream in route.upstreams)
        if needed == self.in_use:
            return False
        self.in_use = needed
        if needed:
            self._timer = self._reactor.callLater(_CHECK_SECONDS, self._check_all)
        else:
            log.info("The fallback is no longer in use, and its answers are dropped")
            self.close()
        self.on_change()
        return needed

    def _check_all(self) -> None:
        # This needs a timer. While the cache serves the fallback's answers, there may be no
        # upstream query to trigger a check.
        self._timer = self._reactor.callLater(_CHECK_SECONDS, self._check_all)
        for upstream in self._route.upstreams:
            self._check(upstream)

    def close(self) -> None:
        if self._timer is not None and self._timer.active():
            self._timer.cancel()
