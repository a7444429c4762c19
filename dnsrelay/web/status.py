"""How the relay is doing."""

import time
from importlib.metadata import version

from dnsrelay.lists.text import Report
from dnsrelay.policy.commandrule import Action
from dnsrelay.upstream.health import Upstream
from dnsrelay.web.arguments import Arguments
from dnsrelay.web.context import Json, Parts
from dnsrelay.web.rules import order_json

_VERSION = version("dnsrelay")


async def status(parts: Parts, given: Arguments) -> Json:
    parts.journal.flush()
    pipeline, recorder, sharing = parts.pipeline, parts.recorder, parts.sharing
    return {
        "version": _VERSION,
        "uptime": round(time.time() - parts.started),
        "listening": parts.listening,
        "queries": {outcome.value: count for outcome, count in parts.counts.outcomes.items()},
        "cache": {"entries": len(pipeline.store.entries), "bytes": pipeline.store.bytes},
        "upstreams": [_upstream(upstream) for upstream in pipeline.exchange.routes.upstreams],
        "lists": lists(parts),
        "groups": [group.name for group in pipeline.current.settings.groups],
        "pauses": [order_json(o) for o in parts.orders.current() if o.action is Action.PAUSE],
        "history": {
            "days": recorder.history.days,
            "dropped": recorder.dropped,
            "problem": recorder.problem,
        },
        "redis": sharing
        and {"server": str(sharing.server), "up": sharing.connected, "problem": sharing.problem},
    }


def _upstream(upstream: Upstream) -> Json:
    return {
        "name": upstream.name,
        "up": not upstream.down,
        "ms": upstream.round_trip and round(upstream.round_trip * 1000, 1),
        "answers": upstream.answers,
        "failures": upstream.failures,
        "problem": upstream.problem,
    }


def lists(parts: Parts) -> list[Json]:
    """Each table and list. `hits` counts the queries that it blocked."""

    def entry(name: str, kind: str, report: Report, updated: float | None, problem: str) -> Json:
        return {
            "name": name,
            "kind": kind,
            "rules": report.rules,
            "skipped": report.skipped,
            "age": updated and max(round(time.time() - updated), 0),
            "hits": parts.counts.blocks[name],
            "problem": problem,
        }

    shelf = parts.pipeline.rulebook.shelf
    entries = [
        entry(file.name, "table", shelf.tables.files[file.name].report, file.modified, file.problem)
        for file in shelf.tables.watched
    ]
    allowlists = set(shelf.plan.allowlist).union(*(g.allowlist for g in shelf.plan.groups))
    for location, source in shelf.lists.items():
        kind = "allowlist" if location in allowlists else "blacklist"
        report = source.index.report if source.index else Report()
        entries.append(entry(source.name, kind, report, source.updated, source.problem))
    return entries
