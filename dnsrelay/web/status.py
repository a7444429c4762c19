"""How the relay is doing."""

import time
from importlib.metadata import version

from dnsrelay.policy.groups import Group
from dnsrelay.policy.policy import Policy
from dnsrelay.upstream.health import Upstream
from dnsrelay.web.arguments import Arguments
from dnsrelay.web.context import ApiContext, Json
from dnsrelay.web.rules import pauses

_VERSION = version("dnsrelay")


async def status(context: ApiContext, given: Arguments) -> Json:
    context.journal.flush()
    history, redis, policy = context.history, context.redis, context.policy()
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
        "groups": [group.name for group in policy.groups],
        "group_states": [_group(group, policy) for group in policy.groups],
        "pauses": pauses(context),
        "lease_problems": context.lease_problems(),
        "history": {
            "days": history.days,
            "dropped": history.dropped,
            "problem": history.problem,
        },
        "redis": redis
        and {"server": str(redis.server), "up": redis.connected, "problem": redis.problem},
    }


def _group(group: Group, policy: Policy) -> Json:
    return {
        "name": group.name,
        "clients": list(group.clients),
        "schedule": [period.text for period in group.schedule],
        "on": group.name in policy.active_groups,
        "strict": group.strict,
        "inherit": group.inherit,
        "safe_search": group.safe_search,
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
