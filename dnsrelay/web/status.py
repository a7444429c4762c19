"""The API call that reports the relay's status."""

import time
from importlib.metadata import version

from dnsrelay.platform.current_network import reachable_addresses
from dnsrelay.policy.groups import Group
from dnsrelay.policy.policy import Policy
from dnsrelay.problems import ProblemKind
from dnsrelay.upstream.health import Upstream
from dnsrelay.web.arguments import Arguments
from dnsrelay.web.context import ApiContext, Json
from dnsrelay.web.lists import statuses
from dnsrelay.web.rules import pauses

_VERSION = version("dnsrelay")


async def status(context: ApiContext, given: Arguments) -> Json:
    await context.state_health.check()
    context.relay.journal.flush()
    problems = context.relay.problems()
    history, redis, policy = context.history.writer, context.redis, context.relay.policy.current()
    settings = context.editor.settings()
    return {
        "version": _VERSION,
        "uptime": round(time.time() - context.started),
        "listening": context.relay.ports.listening,
        "addresses": reachable_addresses(settings.interface),
        "port": context.relay.ports.port,
        "problems": [problem._asdict() for problem in problems],
        "troubles": list(map(str, problems)),
        "queries": {
            outcome.value: count for outcome, count in context.history.counts.outcomes.items()
        },
        "cache": {
            "entries": len(context.relay.cache.store.entries),
            "bytes": context.relay.cache.store.bytes,
        },
        "upstreams": [_upstream(upstream) for upstream in context.relay.upstreams.all()],
        "fallback": {
            "servers": [upstream.name for upstream in context.relay.upstreams.fallbacks()],
            "in_use": context.relay.upstreams.fallback_in_use(),
        },
        "lists": statuses(context),
        "groups": [group.name for group in policy.groups],
        "group_states": [_group(group, policy) for group in policy.groups],
        "pauses": pauses(context),
        "lease_problems": [one.cause for one in problems if one.kind is ProblemKind.LEASES],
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
        "state": upstream.state,
        "up": not upstream.down,
        "ms": upstream.round_trip and round(upstream.round_trip * 1000, 1),
        "answers": upstream.answers,
        "failures": upstream.failures,
        "problem": upstream.problem,
    }
