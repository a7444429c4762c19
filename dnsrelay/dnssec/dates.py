"""A signature's dates, read with an allowance for a clock that is somewhat wrong.

The allowance is Unbound's: a tenth of the signature's validity period, within these bounds.
"""

from typing import Any, NamedTuple, Self

_MIN_SKEW = 3600
_MAX_SKEW = 86400
_TTL_AFTER_EXPIRY = 60  # the clock may be right, and then a new signature should soon be seen


class Validity(NamedTuple):
    """The seconds from now until a signature begins and ends. Negative ones are in the past."""

    begins: int
    ends: int

    @classmethod
    def of(cls, rrsig: Any, now: float) -> Self:
        return cls(_seconds_until(rrsig.inception, now), _seconds_until(rrsig.expiration, now))

    @property
    def skew(self) -> int:
        """How far the clock may be outside the period."""
        return min(max((self.ends - self.begins) // 10, _MIN_SKEW), _MAX_SKEW)

    @property
    def clock_error(self) -> int:
        """The least by which the clock is fast, or slow if negative, if the signature is valid."""
        return -self.begins if self.begins > 0 else max(-self.ends, 0)

    @property
    def is_acceptable(self) -> bool:
        return self.begins <= self.ends and abs(self.clock_error) <= self.skew

    @property
    def max_ttl(self) -> int:
        """The skew lets a signature pass, but never lets a valid one be cached past its end."""
        if self.ends < 0:
            return min(self.ends + self.skew, _TTL_AFTER_EXPIRY)
        return self.ends - max(self.begins, 0)


def _seconds_until(date: int, now: float) -> int:
    """Dates wrap round, as serial numbers do (RFC 4034, section 3.1.5)."""
    return (date - int(now) - 1 + 2**31) % 2**32 - 2**31
