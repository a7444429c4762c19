"""The API calls that read the history."""

import csv
import datetime
import functools
import io
import time
import zoneinfo
from collections.abc import Callable, Iterator
from typing import Any

from twisted.internet.defer import Deferred, FirstError, gatherResults
from twisted.internet.threads import deferToThread

from dnsrelay.config.values import number
from dnsrelay.errors import UsageError, UserError
from dnsrelay.history.counts import Totals
from dnsrelay.history.database import SLOT_SECONDS, Rows, Search, sender_of
from dnsrelay.identity import Identity
from dnsrelay.web import arguments
from dnsrelay.web.arguments import Arguments
from dnsrelay.web.clients import given_device, senders_of
from dnsrelay.web.context import ApiContext, Document, Json, current_history
from dnsrelay.web.devices import by_device
from dnsrelay.web.stream import LongDocument
from dnsrelay.wire.reply import Outcome

_BARS = 48
_COLUMNS = ["time", "client", "name", "type", "outcome", "detail", "ms", "count", "device", "mac"]
_ROWS_PER_PART = 2000
_TOP_CLIENTS = 10


async def queries(context: ApiContext, given: Arguments) -> Json | Document:
    directory, client = context.relay.devices.directory, await given_device(context, given)
    as_csv = given.get("format", str, "") == "csv"
    whole = as_csv and given.get("limit", str, "") == "all"
    search = Search(
        given.get("name", arguments.name_part, ""),
        await deferToThread(senders_of, directory, client) if client else None,
        given.get("outcome", lambda text: Outcome(text).value, ""),
        given.get("after", number(0, 10**12), 0),
        given.get("before", number(0, 10**12), 2**62),
        2**62 if whole else given.get("limit", number(1, 100_000), 100),
        given.get("since", number(0, 10**11), 0),
        given.get("until", number(0, 10**11), 2**62),
    )
    zone = await deferToThread(_time_zone, given)
    # A caller that follows the log can wait a second. Flushing now would split that second's
    # repeated queries into several rows.
    history = context.history.writer.database if search.after else await current_history(context)

    def find(search: Search) -> Rows:
        rows = history.search(search) if history.days else []
        renamed = functools.cache(directory.renamed)
        for row in rows:
            row["ms"] = round(row["ms"], 1)
            row["device"] = renamed(sender_of(row)).name
        return rows

    if as_csv:
        return await LongDocument.start("text/csv; charset=utf-8", _csv_parts(find, search, zone))
    return {"days": history.days, "queries": await deferToThread(find, search)}


def _time_zone(given: Arguments) -> datetime.tzinfo | None:
    """Return the caller's time zone, or None for the relay's own. This reads a file."""
    name, minutes = given.get("timezone", str, ""), given.get("utc_offset", _utc_offset, None)
    if name:
        try:
            return zoneinfo.ZoneInfo(name)
        # Windows and small containers have no time zone database.
        except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
            if minutes is None:
                raise UsageError(
                    f"timezone: this machine does not know {name[:80]!r}. "
                    "Give a name such as Europe/Berlin, or give utc_offset."
                ) from None
    return None if minutes is None else datetime.timezone(datetime.timedelta(minutes=minutes))


def _utc_offset(text: str) -> int:
    if not (text.removeprefix("-").isdecimal() and abs(int(text)) < 24 * 60):
        raise ValueError("it must be the minutes ahead of UTC, such as 60 or -300")
    return int(text)


def _csv_parts(
    find: Callable[[Search], Rows], search: Search, zone: datetime.tzinfo | None
) -> Iterator[bytes]:
    """Yield the file in parts. Each has its own search, so a slow download locks nothing."""
    output = io.StringIO()
    output.write("\ufeff")  # without a BOM, Excel guesses a code page
    writer = csv.writer(output)
    writer.writerow([*_COLUMNS, "timezone"])
    while True:
        rows = find(search._replace(limit=min(search.limit, _ROWS_PER_PART)))
        for row in rows:
            # The offset has its own column, because a spreadsheet reads a time with one as text.
            row["time"], offset = _local_time(row["time"], zone)
            writer.writerow([*(_as_text(row[column]) for column in _COLUMNS), f"UTC{offset}"])
        yield output.getvalue().encode()
        if len(rows) < _ROWS_PER_PART:
            return
        output.seek(0)
        output.truncate()
        search = search._replace(before=rows[-1]["id"], limit=search.limit - len(rows))


def _local_time(seconds: int, zone: datetime.tzinfo | None) -> tuple[str, str]:
    """Return the date and time in the zone, and the zone's offset from UTC at that time."""
    try:
        text = (
            datetime.datetime.fromtimestamp(seconds, datetime.UTC).astimezone(zone).isoformat(" ")
        )
    except (OSError, OverflowError, ValueError):
        raise UserError(
            "a query in the history has an impossible time. Export a period with an end date."
        ) from None
    return text[:19], text[19:]


def _as_text(cell: object) -> object:
    """A spreadsheet would run a cell that begins like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip()[:1] in tuple("=+-@") else cell


async def overview(context: ApiContext, given: Arguments) -> Json:
    seconds = 3600 * given.get("hours", number(1, 24 * 3650), 24)
    step = max(seconds // _BARS // SLOT_SECONDS, 1) * SLOT_SECONDS
    now = int(time.time())
    end = now - now % step + step
    since = end - seconds // step * step
    history = await current_history(context)
    found: list[Any] = [[], [], [], {}]
    if history.days:
        reading: list[Deferred[Any]] = [  # concurrently, since SQLite releases the GIL
            deferToThread(history.chart, since, step),
            deferToThread(history.top_names, since, blocked=False),
            deferToThread(history.top_names, since, blocked=True),
            deferToThread(history.clients, since),
        ]
        try:
            found = await gatherResults(reading, consumeErrors=True)
        except FirstError as error:
            error.subFailure.raiseException()
    volume, top_names, top_blocked, clients = found
    bars: dict[int, Json] = {start: {"time": start} for start in range(since, end, step)}
    for row in volume:
        bars.get(row["time"], {})[row["outcome"]] = row["count"]
    return {
        "step": step,
        "chart": list(bars.values()),
        "top_names": top_names,
        "top_blocked": top_blocked,
        "top_clients": await deferToThread(_top_clients, context, clients),
    }


def _top_clients(context: ApiContext, clients: dict[Identity, Totals]) -> list[Json]:
    busiest = sorted(by_device(context, clients, []), key=lambda device: -device["queries"])
    return [
        {
            "name": next(iter(device["addresses"]), device["client"]),
            "count": device["queries"],
            "device": device["name"],
            "client": device["client"],
        }
        for device in busiest[:_TOP_CLIENTS]
    ]
