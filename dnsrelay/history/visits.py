"""Who visited a site, and what was blocked for them around the visit."""

import json
from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from dnsrelay.history.database import History, Senders, sender_of
from dnsrelay.identity import Identity

# A page loads its resources within seconds, but the visit's own row may be written slightly late.
_SECONDS_BEFORE = 2
_SECONDS_AFTER = 10
_SECONDS_LATER = 300  # a button on the page, such as Pay, may load more hosts
_VISIT_SECONDS = 900  # attempts this close to the last attempt count as the same visit
_MAX_OTHER_MINUTES_IF_NEW = 2
_MAX_ROWS = 5000

_SELECT = "SELECT client, mac, device, name, json_group_array(DISTINCT time) AS times FROM queries"
_LATEST_FIRST = f"GROUP BY 1, 2, 3, 4 ORDER BY max(id) DESC LIMIT {_MAX_ROWS}"


class Asked(NamedTuple):
    """The times at which one sender asked for one name."""

    sender: Identity
    name: str
    times: list[int]


class NearbyBlock(NamedTuple):
    """A name that was blocked around a visit."""

    other_minutes: int  # the number of minutes, outside visits, with a query for the name
    seconds: int  # from the nearest moment of the visit
    name: str

    @property
    def is_new(self) -> bool:
        return self.other_minutes <= _MAX_OTHER_MINUTES_IF_NEW


def asked_for(history: History, site: str, since: int) -> list[Asked]:
    """Return the queries for a site or its subdomains, the latest first.

    This blocks, so call it from a thread.
    """
    within = "(name = ?2 OR substr(name, -length(?2) - 1) = '.' || ?2)"
    return _asked(history, f"time >= ?1 AND {within}", since, site)


def blocked_for(history: History, senders: Senders, since: int) -> list[Asked]:
    """Return the senders' blocked queries, and those that an upstream answered with 0.0.0.0 or ::.

    This blocks, so call it from a thread.
    """
    sent_by, values = senders.as_sql()
    blocked = "(outcome = 'blocked' OR detail GLOB '0.0.0.0*' OR detail = '::')"
    return _asked(history, f"time >= ? AND {blocked} AND {sent_by}", since, *values)


def _asked(history: History, condition: str, *values: object) -> list[Asked]:
    rows = history.rows(f"{_SELECT} WHERE {condition} {_LATEST_FIRST}", *values)
    return [Asked(sender_of(row), row["name"], json.loads(row["times"])) for row in rows]


def times_by_name(asked: Iterable[Asked]) -> dict[str, list[int]]:
    found: dict[str, list[int]] = {}
    for one in asked:
        found.setdefault(one.name, []).extend(one.times)
    return found


def visit_times(site: str, visited: Mapping[str, list[int]]) -> list[int]:
    """Return the times at which a page of the site was opened.

    Subdomains other than www count only if there are no other queries, because apps poll them.
    """
    pages = [times for name, times in visited.items() if name.removeprefix("www.") == site]
    return sorted({time for times in pages or visited.values() for time in times})


def nearby(moments: Sequence[int], blocked: Mapping[str, list[int]]) -> list[NearbyBlock]:
    """Return the names that were blocked around the last visit.

    Names that the device seldom asks for at other times come first.
    """
    return _blocked_within(_SECONDS_AFTER, moments, blocked)


def later(moments: Sequence[int], blocked: Mapping[str, list[int]]) -> list[NearbyBlock]:
    """Return the names that were blocked in the minutes after the last visit, but not around it."""
    around = {one.name for one in nearby(moments, blocked)}
    found = _blocked_within(_SECONDS_LATER, moments, blocked)
    return [one for one in found if one.name not in around]


def _blocked_within(
    seconds: int, moments: Sequence[int], blocked: Mapping[str, list[int]]
) -> list[NearbyBlock]:
    last_visit = [moment for moment in moments if moment >= moments[-1] - _VISIT_SECONDS]
    found = []
    for name, times in blocked.items():
        distances = [d for time in times if (d := _distance(time, last_visit, seconds)) is not None]
        if distances:
            minutes = {time // 60 for time in times if _distance(time, moments, seconds) is None}
            found.append(NearbyBlock(len(minutes), min(distances), name))
    return sorted(found)


def _distance(time: int, moments: Sequence[int], seconds_after: int) -> int | None:
    """Return the seconds from `time` to the nearest moment, or None if no moment is close."""
    index = bisect_left(moments, time - seconds_after)
    near = moments[index : bisect_left(moments, time + _SECONDS_BEFORE + 1)]
    return min((abs(time - moment) for moment in near), default=None)
