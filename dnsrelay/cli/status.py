"""The commands that look at a running relay."""

import datetime
import gzip
import json
import time
import webbrowser
from collections.abc import Iterator, Sequence
from pathlib import Path

from dnsrelay import limits
from dnsrelay.cli.client import Client
from dnsrelay.cli.common import (
    Json,
    columns,
    for_whom,
    how_long,
    relay_parser,
    report,
    span,
)
from dnsrelay.errors import UserError, counted, printable
from dnsrelay.lists.watching import read_file, unzipped

_FOLLOW_SECONDS = 0.5
_VERDICTS = {
    "blocked": "is blocked",
    "allowed": "is allowed",
    "local": "is answered by the relay itself",
    "relayed": "is not blocked: no rule matches it",
    "failed": "is not blocked, but no upstream could resolve it",
}


def why(words: Sequence[str]) -> None:
    parser = relay_parser("why", "https://shop.example.com/cart", "tv.example --client 10.0.0.5")
    parser.add_argument("name", metavar="NAME|URL")
    parser.add_argument("--client", metavar="IP", help="As this device. Default: this machine.")
    parser.add_argument("--type", metavar="TYPE", help="The type of query. Default: A.")
    given = parser.parse_args(words)
    values = {"name": given.name, "client": given.client, "type": given.type}
    report(given, Client(given.state_dir).call("GET", "why", values), _why_lines)


def _why_lines(result: Json) -> Iterator[str]:
    group = f" (group {result['group']})" if result["group"] else ""
    yield f"For {result['client']}{group}, {result['name']} {_VERDICTS[result['verdict']]}."
    rules = [("rule", result["rule"]), *(("beats", rule) for rule in result["beaten"])]
    rows = [
        ("leads to", result["via"]),
        *((label, f"{rule['text']}  ({rule['place']})") for label, rule in rules if rule),
        ("answer", result["answer"]),
        ("from", result["source"]),
        ("to undo", result["undo"]),
    ]
    yield from columns([row for row in rows if row[1]], "  ")


def status(words: Sequence[str]) -> None:
    given = relay_parser("status", "", "--json").parse_args(words)
    report(given, Client(given.state_dir).call("GET", "status"), _status_lines)


def _status_lines(result: Json) -> Iterator[str]:
    counts, cache, history = result["queries"], result["cache"], result["history"]
    yield f"dnsrelay {result['version']}, up {span(result['uptime'])}"
    outcomes = ", ".join(f"{count:,} {outcome}" for outcome, count in counts.items())
    kept = counted(history["days"], "day") if history["days"] else "off"
    rows = [
        *(("Listening", line) for line in result["listening"]),
        ("Queries", f"{sum(counts.values()):,}: {outcomes}"),
        ("Cache", f"{counted(cache['entries'], 'answer')}, {cache['bytes'] / limits.MB:.1f} MB"),
        ("History", history["problem"] or kept),
        *(("Paused", f"for {for_whom(order)}, {how_long(order)}") for order in result["pauses"]),
    ]
    if redis := result["redis"]:
        state = "up" if redis["up"] else f"down: {redis['problem']}; changes are kept for it"
        rows.append(("Redis", f"{redis['server']} is {state}"))
    yield from columns(rows)
    yield ""
    head = ["UPSTREAM", "STATE", "TIME", "ANSWERS", "FAILURES"]
    yield from columns([head, *map(_upstream_row, result["upstreams"])])
    if result["lists"]:
        yield ""
        head = ["LIST", "KIND", "RULES", "SKIPPED", "AGE", "HITS", ""]
        yield from columns([head, *map(_list_row, result["lists"])])


def _upstream_row(upstream: Json) -> list[str]:
    state = "up" if upstream["up"] else f"down: {upstream['problem']}"
    took = "-" if upstream["ms"] is None else f"{upstream['ms']} ms"
    return [upstream["name"], state, took, f"{upstream['answers']:,}", f"{upstream['failures']:,}"]


def _list_row(entry: Json) -> list[str]:
    age = "-" if entry["age"] is None else span(entry["age"])
    rules, skipped, hits = (f"{entry[key]:,}" for key in ("rules", "skipped", "hits"))
    return [entry["name"], entry["kind"], rules, skipped, age, hits, entry["problem"]]


def log(words: Sequence[str]) -> None:
    parser = relay_parser("log", "--blocked --follow", "--client 192.168.1.20 example.com")
    parser.add_argument("name", nargs="?", metavar="NAME", help="Only names that contain this.")
    parser.add_argument("--client", metavar="IP", help="Only this device's.")
    parser.add_argument("--blocked", action="store_true", help="Only blocked ones.")
    parser.add_argument("-n", "--limit", metavar="N", default="50", help="How many. Default: 50.")
    parser.add_argument(
        "-f", "--follow", action="store_true", help="Go on; with --json, one object a line."
    )
    given = parser.parse_args(words)
    client = Client(given.state_dir)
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
    repeats = f" x{row['count']}" if row["count"] > 1 else ""
    return (
        f"{moment} {row['client']:<15} {row['outcome']:<7} {row['type']:<5} "
        f"{row['name'] or '.'}{repeats}  {row['detail']}  {row['ms']} ms"
    )


def preview(words: Sequence[str]) -> None:
    parser = relay_parser("preview", "new-list.txt", "https://adaway.org/hosts.txt")
    parser.add_argument("list", metavar="FILE|URL")
    given = parser.parse_args(words)
    client = Client(given.state_dir)
    if "://" in given.list:
        result = client.call("POST", "preview", {"url": given.list})
    else:
        upload = gzip.compress(unzipped(read_file(Path(given.list))), 1)
        if len(upload) > limits.UPLOAD_BYTES:
            raise UserError(f"{given.list} is too large to preview. Split it.")
        result = client.call("POST", "preview", {"name": given.list}, upload)
    report(given, result, _preview_lines)


def _preview_lines(result: Json) -> Iterator[str]:
    yield (
        f"Its {counted(result['rules'], 'rule')} ({counted(result['skipped'], 'line')} skipped) "
        f"would newly block {counted(result['total_names'], 'name')}, asked "
        f"{counted(result['total_queries'], 'time')} in the last {counted(result['days'], 'day')}."
    )
    rows = [
        [f"{entry['count']:,}", entry["name"], ", ".join(entry["clients"]), entry["rule"]["text"]]
        for entry in result["names"]
    ]
    if rows:
        yield from columns([["QUERIES", "NAME", "CLIENTS", "RULE"], *rows])
    yield "Nothing was changed."


def web(words: Sequence[str]) -> None:
    parser = relay_parser("web", "", "--no-open")
    parser.add_argument("--no-open", action="store_true", help="Only print the address.")
    given = parser.parse_args(words)
    contact = Client(given.state_dir).contact
    url = f"{contact.web}#token={contact.token}"  # a fragment reaches no server and no log
    report(given, {"url": url}, lambda _: [url])
    if not (given.no_open or given.json):
        webbrowser.open(url)
