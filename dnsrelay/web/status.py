"""How the relay is doing."""

import time
from importlib.metadata import version

from dnsrelay.policy.commandrule import Action
from dnsrelay.upstream.health import Upstream
from dnsrelay.web.arguments import Arguments
from dnsrelay.web.context import ApiContext, Json
from dnsrelay.web.rules import rule_json

_VERSION = version("dnsrelay")


async def status(context: ApiContext, given: Arguments) -> Json:
    context.journal.flush()
    history, redis = context.history, context.redis
    return {
        "version": _VERSION,
        "uptime": round(time.time() - context.started),
        "listening": context.listening,
        "queries": {outcome.value: count for outcome, count in context.counts.outcomes.items()},
        "cache": {"entries": len(context.cache.entries), "bytes": context.cache.bytes},
        "upstreams": [_upstream(upstream) for upstream in context.upstreams()],
        "fallback": {
            "servers": [upstream.name for upstream in context.fallbacks()],
            "in_use": context.fallback_in_use(),
        },
        "lists": lists(context),
        "groups": context.policy().group_names,
        "pauses": [rule_json(o) for o in context.rules.current() if o.action is Action.PAUSE],
        "history": {
            "days": history.days,
            "dropped": history.dropped,
            "problem": history.problem,
        },
        "redis": redis
        and {"server": str(redis.server), "up": redis.connected, "problem": redis.problem},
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


def lists(context: ApiContext) -> list[Json]:
    """Each table and list. `hits` counts the queries that it blocked."""

    return [
        {
            "name": source.name,
            "kind": source.kind,
            "rules": source.report.rules,
            "skipped": source.report.skipped,
            "age": source.updated and max(round(time.time() - source.updated), 0),
            "hits": context.counts.blocks[source.name],
            "problem": source.problem,
        }
        for source in context.sources()
    ]
