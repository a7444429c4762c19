"""`dnsrelay status`."""

from collections.abc import Iterator, Sequence

from dnsrelay import limits
from dnsrelay.cli.client import ApiClient
from dnsrelay.cli.common import (
    Json,
    columns,
    for_whom,
    how_long,
    relay_parser,
    report,
    span,
)
from dnsrelay.errors import counted


def status(words: Sequence[str]) -> None:
    given = relay_parser("status", "", "--json").parse_args(words)
    report(given, ApiClient(given).call("GET", "status"), _status_lines)


def _status_lines(result: Json) -> Iterator[str]:
    counts, cache, history = result["queries"], result["cache"], result["history"]
    yield f"dnsrelay {result['version']}, up {span(result['uptime'])}"
    if problems := result.get("problems"):
        yield ""
        yield from problem_lines(problems)
        yield ""
    outcomes = ", ".join(f"{count:,} {outcome}" for outcome, count in counts.items())
    kept = counted(history["days"], "day") if history["days"] else "off"
    rows = [
        *(("Listening", line) for line in result["listening"]),
        ("Queries", f"{sum(counts.values()):,}: {outcomes}"),
        ("Cache", f"{counted(cache['entries'], 'answer')}, {cache['bytes'] / limits.MB:.1f} MB"),
        ("History", "not being kept" if history["problem"] else kept),
        *(("Paused", f"for {for_whom(rule)}, {how_long(rule)}") for rule in result["pauses"]),
    ]
    if (fallback := result.get("fallback")) and fallback["servers"]:
        state = "in use, as every upstream is down" if fallback["in_use"] else "not in use"
        rows.append(("Fallback", f"{', '.join(fallback['servers'])}: {state}"))
    if redis := result["redis"]:
        state = (
            "up"
            if redis["up"]
            else f"down: {redis['problem']}; changes will be shared when it is back"
        )
        rows.append(("Redis", f"{redis['server']} is {state}"))
    yield from columns(rows)
    yield ""
    head = ["UPSTREAM", "STATE", "TIME", "ANSWERS", "FAILURES"]
    yield from columns([head, *map(_upstream_row, result["upstreams"])])
    if groups := result.get("group_states"):
        yield ""
        yield from columns([["GROUP", "NOW", "SCHEDULE", "CLIENTS", ""], *map(_group_row, groups)])
    if result["lists"]:
        yield ""
        head = ["LIST", "KIND", "RULES", "SKIPPED", "AGE", "HITS", ""]
        yield from columns([head, *map(_list_row, result["lists"])])


def problem_lines(problems: Sequence[Json]) -> Iterator[str]:
    for problem in problems:
        yield f"Problem: {problem['cause']}"
        yield f"  Effect: {problem['effect']}"
        yield f"  Cure: {problem['cure']}"


def _upstream_row(upstream: Json) -> list[str]:
    state = "up" if upstream["up"] else f"down: {upstream['problem']}"
    if upstream.get("state") == "untested":
        state = "untested"
    took = "-" if upstream["ms"] is None else f"{upstream['ms']} ms"
    return [upstream["name"], state, took, f"{upstream['answers']:,}", f"{upstream['failures']:,}"]


def _group_row(group: Json) -> list[str]:
    traits = {
        "strict": group["strict"],
        "safe search": group["safe_search"],
        "own lists only": not group["inherit"],
    }
    return [
        group["name"],
        "on" if group["on"] else "off",
        "; ".join(group["schedule"]) or "always",
        ", ".join(group["clients"]) or "-",
        ", ".join(trait for trait, holds in traits.items() if holds),
    ]


def _list_row(entry: Json) -> list[str]:
    age = "-" if entry["age"] is None else span(entry["age"])
    rules, skipped, hits = (f"{entry[key]:,}" for key in ("rules", "skipped", "hits"))
    return [entry["name"], entry["kind"], rules, skipped, age, hits, entry["problem"]]
