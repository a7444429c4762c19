"""Checking a signature's dates, with a tolerance (skew) for a clock that is somewhat wrong.

The skew is the same as Unbound's: a tenth of the signature's validity period, but at least
`_MIN_SKEW` and at most `_MAX_SKEW`.
"""

from typing import Any, NamedTuple, Self

_MIN_SKEW = 3600
_MAX_SKEW = 86400
_TTL_AFTER_EXPIRY = 60  # short, so that a new signature is fetched soon if the clock is right


class Validity(NamedTuple):
    """The seconds from now until a signature begins and ends. Negative values are in the past."""

    begins: int
    ends: int

    @classmethod
    def of(cls, rrsig: Any, now: float) -> Self:
        return cls(_seconds_until(rrsig.inception, now), _seconds_until(rrsig.expiration, now))

    @property
    def skew(self) -> int:
        """How far the clock may be outside the validity period."""
        return min(max((self.ends - self.begins) // 10, _MIN_SKEW), _MAX_SKEW)

    @property
    def clock_error(self) -> int:
        """The smallest clock error that would make the signature valid. Positive means fast."""
        return -self.begins if self.begins > 0 else max(-self.ends, 0)

    @property
    def is_acceptable(self) -> bool:
        return self.begins <= self.ends and abs(self.clock_error) <= self.skew

    @property
    def max_ttl(self) -> int:
        """The longest TTL for the signed records.

        The skew lets an expired signature pass, but a valid signature is never cached past its
        expiry.
        """
        if self.ends < 0:
            return min(self.ends + self.skew, _TTL_AFTER_EXPIRY)
        return self.ends - max(self.begins, 0)


def _seconds_until(date: int, now: float) -> int:
    """Return the seconds until a date. Dates wrap like serial numbers (RFC 4034, section 3.1.5)."""
    return (date - int(now) - 1 + 2**31) % 2**32 - 2**31
