"""Limits on the work spent to validate one answer (CVE-2023-50387, CVE-2023-50868)."""

from collections.abc import Awaitable, Callable

from dns.name import Name

from dnsrelay.dnssec.failures import BOGUS, BogusError

MAX_SIGNATURES = 96
MAX_TRIES_PER_RRSET = 8
MAX_HASHES = 200
MAX_QUERIES = 48
MAX_RRSETS = 100  # in a section
MAX_ALIASES = 40
_SIGNATURES_WITHOUT_PAUSE = 4  # enough for a denial in a known zone


class Budget:
    """Counts the work spent on one answer, and raises BogusError when a limit is exceeded."""

    def __init__(self, pause: Callable[[], Awaitable[object]]) -> None:
        """`pause` is awaited between signature checks, so that other clients can be served."""
        self._pause = pause
        self._signatures = self._hashes = self._queries = 0

    async def spend_signature(self, zone: Name) -> None:
        self._signatures += 1
        if self._signatures > MAX_SIGNATURES:
            raise too_many("signatures", zone)
        if self._signatures > _SIGNATURES_WITHOUT_PAUSE:
            await self._pause()

    def spend_hash(self, zone: Name) -> None:
        self._hashes += 1
        if self._hashes > MAX_HASHES:
            raise too_many("hashes", zone)

    def spend_query(self, zone: Name) -> None:
        self._queries += 1
        if self._queries > MAX_QUERIES:
            raise too_many("queries", zone)


def too_many(what: str, zone: Name) -> BogusError:
    return BogusError(BOGUS, zone, f"validating the answer needs too many {what}")
