"""Going over to `--fallback` while every upstream is down, and coming back."""

from collections.abc import Callable
from typing import Any

from dnsrelay import log
from dnsrelay.upstream.health import Upstream
from dnsrelay.upstream.routes import Route

_CHECK_SECONDS = 3


class Fallback:
    def __init__(self, reactor: Any, route: Route, check: Callable[[Upstream], None]) -> None:
        """`check` asks an upstream something, so that it is found to be back."""
        self.in_use = False
        self.on_change: Callable[[], None] = lambda: None
        self._reactor = reactor
        self._route = route
        self._check = check
        self._timer: Any = None

    def update(self) -> bool:
        """Follow the upstreams' health. Gives whether it has just come into use."""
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
        # On a timer: while the cache has the fallback's answers, no query may come to prompt it.
        self._timer = self._reactor.callLater(_CHECK_SECONDS, self._check_all)
        for upstream in self._route.upstreams:
            self._check(upstream)

    def close(self) -> None:
        if self._timer is not None and self._timer.active():
            self._timer.cancel()
