"""How the relay is doing."""

import time
from collections.abc import Iterator
from importlib.metadata import version

from dnsrelay.platform.attachment import reachable_addresses
from dnsrelay.policy.groups import Group
from dnsrelay.policy.policy import Policy
from dnsrelay.upstream.health import Upstream
from dnsrelay.web.arguments import Arguments
from dnsrelay.web.context import ApiContext, Json
from dnsrelay.web.lists import statuses
from dnsrelay.web.rules import pauses

_VERSION = version("dnsrelay")


async def status(context: ApiContext, given: Arguments) -> Json:
    context.journal.flush()
    history, redis, policy = context.history, context.redis, context.policy()
    settings = context.editor.settings()
    return {
        "version": _VERSION,
        "uptime": round(time.time() - context.started),
        "listening": context.listening,
        "addresses": reachable_addresses(settings.interface),
        "port": settings.port,
        "problems": [problem._asdict() for problem in context.problems()],
        "troubles": list(_troubles(context)),
        "queries": {outcome.value: count for outcome, count in context.counts.outcomes.items()},
        "cache": {"entries": len(context.cache.entries), "bytes": context.cache.bytes},
        "upstreams": [_upstream(upstream) for upstream in context.upstreams()],
        "fallback": {
            "servers": [upstream.name for upstream in context.fallbacks()],
            "in_use": context.fallback_in_use(),
        },
        "lists": statuses(context),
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


def _troubles(context: ApiContext) -> Iterator[str]:
    """All that a person should look into, the worst first."""
    yield from map(str, context.problems())
    if problem := context.state.problem or context.state.lack_of_space():
        yield problem
    if context.history.problem:
        yield f"Queries are not being kept: {context.history.problem.rstrip('.')}."
    yield from (f"Leases: {problem}" for problem in context.lease_problems())
    if context.redis and not context.redis.connected:
        yield f"Redis is down: {context.redis.problem}."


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
