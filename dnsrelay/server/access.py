"""Which clients may send queries, and how often."""

from dataclasses import dataclass

from dnsrelay.addresses import PRIVATE, Network


@dataclass(frozen=True)
class Access:
    """The allowed clients, the rate limit and the trusted proxies."""

    allowed: tuple[Network, ...] = PRIVATE
    rate_limit: int = 0  # UDP queries a second from one address; 0 for no limit
    proxies: tuple[Network, ...] = ()


class TokenBucket:
    """A token bucket with room for one second of queries."""

    __slots__ = ("_rate", "_tokens", "_counted")

    def __init__(self, rate: int, now: float) -> None:
        self._rate = rate
        self._tokens = float(rate)
        self._counted = now

    def spend(self, now: float) -> bool:
        self._tokens = min(self._tokens + max(now - self._counted, 0) * self._rate, self._rate)
        self._counted = now
        if self._tokens < 1:
            return False
        self._tokens -= 1
        return True
