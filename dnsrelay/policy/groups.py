"""Groups of clients with their own lists, and the schedules on which those lists apply."""

import datetime
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

from dnsrelay.identity import ClientSet, Identity, specificity
from dnsrelay.lists.sources.spec import ListSpec

_DAYS = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
_DAY = 24 * 60
_PERIOD = re.compile(r"([a-z,\s-]*?)\s*(?:(\d\d?):([0-5]\d)\s*-\s*(\d\d?):([0-5]\d))?")


@dataclass(frozen=True)
class Period:
    """One entry of a schedule, such as "mon-fri 21:00-07:00"."""

    days: frozenset[int]  # the days on which the period begins (Monday is 0)
    start: int  # minutes after midnight
    end: int  # if this is not after `start`, the period ends on the next day
    text: str = field(default="", compare=False)

    @classmethod
    def parse(cls, text: str) -> Self:
        match = _PERIOD.fullmatch(text.strip().lower().replace("\N{EN DASH}", "-"))
        try:
            if match is None or not match[0]:
                raise ValueError(text)
            start, end = 0, _DAY
            if match[2]:
                start, end = (60 * int(match[i]) + int(match[i + 1]) for i in (2, 4))
            if start >= _DAY or end > _DAY:
                raise ValueError(text)
            return cls(_days(match[1]), start, end, text.strip())
        except ValueError:
            raise ValueError(
                f"{text!r} is not a period, such as 'mon-fri 21:00-07:00' or 'sat,sun'"
            ) from None

    def covers(self, moment: datetime.datetime) -> bool:
        minute, today = 60 * moment.hour + moment.minute, moment.weekday()
        if self.start < self.end:
            return today in self.days and self.start <= minute < self.end
        since_yesterday = (today - 1) % 7 in self.days and minute < self.end
        return since_yesterday or (today in self.days and minute >= self.start)

    def edges(self, first_day: datetime.date, days: int) -> Iterator[float]:
        """Yield the times at which the period begins and ends, for `days` days from `first_day`."""
        end = self.end if self.start < self.end else self.end + _DAY
        for offset in range(days):
            day = first_day + datetime.timedelta(days=offset)
            if day.weekday() in self.days:
                midnight = datetime.datetime.combine(day, datetime.time())
                for minutes in (self.start, end):
                    yield (midnight + datetime.timedelta(minutes=minutes)).timestamp()


def _days(text: str) -> frozenset[int]:
    if text in ("", "daily"):
        return frozenset(range(7))
    days: set[int] = set()
    for span in text.split(","):
        first, _, last = span.partition("-")
        start = _day(first)
        days.update((start + step) % 7 for step in range((_day(last or first) - start) % 7 + 1))
    return frozenset(days)


def _day(text: str) -> int:
    word = text.strip()
    return [len(word) >= 3 and day.startswith(word) for day in _DAYS].index(True)


@dataclass(frozen=True)
class Group:
    """A set of clients with their own lists, schedule and options."""

    name: str
    clients: tuple[str, ...] = ()  # as `parse_client` returns them
    blacklist: tuple[ListSpec, ...] = ()
    allowlist: tuple[ListSpec, ...] = ()
    schedule: tuple[Period, ...] = ()
    safe_search: bool = False
    strict: bool = False  # global pauses and allow rules do not override this group's blocks
    inherit: bool = True  # the global lists apply too

    @cached_property
    def members(self) -> ClientSet:
        return ClientSet(self.clients)

    def changes_after(self, now: float) -> list[float]:
        """Return the times in the coming week when the schedule may turn the group on or off."""
        yesterday = datetime.date.fromtimestamp(now) - datetime.timedelta(days=1)
        edges = (edge for period in self.schedule for edge in period.edges(yesterday, 9))
        return [edge for edge in edges if edge > now]

    def is_active(self, moment: datetime.datetime) -> bool:
        return not self.schedule or any(period.covers(moment) for period in self.schedule)


def groups_of(identity: Identity, groups: Iterable[Group]) -> list[Group]:
    """Return the groups that match the client most specifically.

    A match by name, by MAC and by exact address are equally specific.
    """
    fits = {
        group: max(map(specificity, clients))
        for group in groups
        if (clients := group.members.including(identity))
    }
    closest = max(fits.values(), default=0)
    return [group for group, fit in fits.items() if fit == closest]
