"""`dnsrelay log`."""

import datetime
import json
import time
from collections.abc import Sequence

from dnsrelay.cli.client import ApiClient
from dnsrelay.cli.common import (
    Json,
    relay_parser,
    report,
    who,
)
from dnsrelay.errors import UserError, printable

_FOLLOW_SECONDS = 0.5


def log(words: Sequence[str]) -> None:
    parser = relay_parser("log", "--blocked --follow", "--client tablet example.com")
    parser.add_argument(
        "name", nargs="?", metavar="NAME", help="Show only names that contain this text."
    )
    parser.add_argument("--client", metavar="DEVICE", help="Show only this device's queries.")
    parser.add_argument("--blocked", action="store_true", help="Show only blocked queries.")
    parser.add_argument(
        "-n",
        "--limit",
        metavar="N",
        default="50",
        help="The number of queries to show. Default: 50.",
    )
    parser.add_argument(
        "-f",
        "--follow",
        action="store_true",
        help="Keep printing new queries. With --json, print one object per line.",
    )
    given = parser.parse_args(words)
    client = ApiClient(given)
    search = {"name": given.name, "client": given.client, "limit": given.limit}
    search["outcome"] = "blocked" if given.blocked else None
    result = client.call("GET", "queries", search)
    if not result["days"]:
        raise UserError("the relay keeps no history. Start it with --history-days 1 or more.")
    if not given.follow:
        lines = [_log_line(row) for row in reversed(result["queries"])]
        return report(given, result, lambda _: lines or ["No queries match."])
    while True:
        for row in reversed(result["queries"]):
            print(json.dumps(row) if given.json else printable(_log_line(row)), flush=True)
            search |= {"after": row["id"], "limit": 100_000}
        time.sleep(_FOLLOW_SECONDS)
        result = client.call("GET", "queries", search)


def _log_line(row: Json) -> str:
    moment = datetime.datetime.fromtimestamp(row["time"])
    sender = who(row.get("device", ""), row["client"])
    repeats = f" x{row['count']}" if row["count"] > 1 else ""
    return (
        f"{moment} {sender:<15} {row['outcome']:<7} {row['type']:<5} "
        f"{row['name'] or '.'}{repeats}  {row['detail']}  {row['ms']} ms"
    )
