"""The API calls that read the history."""

import codecs
import csv
import datetime
import functools
import io
import time
from typing import Any

from twisted.internet.defer import Deferred, FirstError, gatherResults
from twisted.internet.threads import deferToThread

from dnsrelay.config.values import number
from dnsrelay.history.counts import Totals
from dnsrelay.history.database import SLOT_SECONDS, Rows, Search, sender_of
from dnsrelay.identity import Identity
from dnsrelay.web import arguments
from dnsrelay.web.arguments import Arguments
from dnsrelay.web.clients import given_device, senders_of
from dnsrelay.web.context import ApiContext, Document, Json, current_history
from dnsrelay.web.devices import by_device
from dnsrelay.wire.reply import Outcome

_BARS = 48
_COLUMNS = ["time", "client", "name", "type", "outcome", "detail", "ms", "count", "device", "mac"]
_TOP_CLIENTS = 10


async def queries(context: ApiContext, given: Arguments) -> Json | Document:
    directory, client = context.relay.devices.directory, await given_device(context, given)
    search = Search(
        given.get("name", arguments.name_part, ""),
        await deferToThread(senders_of, directory, client) if client else None,
        given.get("outcome", lambda text: Outcome(text).value, ""),
        given.get("after", number(0, 10**12), 0),
        given.get("before", number(0, 10**12), 2**62),
        given.get("limit", number(1, 100_000), 100),
        given.get("since", number(0, 10**11), 0),
        given.get("until", number(0, 10**11), 2**62),
    )
    # A caller that follows the log can wait a second. Flushing now would split that second's
    # repeated queries into several rows.
    history = context.history.writer.database if search.after else await current_history(context)

    def find() -> Rows:
        rows, renamed = history.search(search), functools.cache(directory.renamed)
        for row in rows:
            row["ms"] = round(row["ms"], 1)
            row["device"] = renamed(sender_of(row)).name
        return rows

    rows = await deferToThread(find) if history.days else []
    if given.get("format", str, "") == "csv":
        return Document("text/csv; charset=utf-8", await deferToThread(_as_csv, rows))
    return {"days": history.days, "queries": rows}


def _as_csv(rows: Rows) -> bytes:
    output = io.StringIO()
    writer = csv.writer(output)
    writer.writerow(_COLUMNS)
    for row in rows:
        row["time"] = datetime.datetime.fromtimestamp(row["time"]).isoformat(" ")
        writer.writerow([_as_text(row[column]) for column in _COLUMNS])
    return codecs.BOM_UTF8 + output.getvalue().encode()  # without a BOM, Excel guesses a code page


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
