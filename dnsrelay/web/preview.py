"""What a new blacklist or allowlist would change, for everyone or for one group."""

import functools
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from twisted.internet.threads import deferToThread

from dnsrelay.config import values
from dnsrelay.errors import UsageError, UserError, suggestion
from dnsrelay.history.database import History, PastQuery
from dnsrelay.identity import Identity
from dnsrelay.lists.compiling.indexstore import IndexStore
from dnsrelay.lists.rule import Rule
from dnsrelay.lists.sources.reading import as_specified
from dnsrelay.lists.sources.spec import ListSpec
from dnsrelay.lists.sources.subscriptions import fetch_once
from dnsrelay.lists.sources.unpack import unpacked
from dnsrelay.policy.groups import Group
from dnsrelay.policy.policy import Policy
from dnsrelay.policy.verdict import judge
from dnsrelay.policy.view import ActiveList, View
from dnsrelay.web.arguments import Arguments
from dnsrelay.web.context import ApiContext, Json, current_history
from dnsrelay.web.verdicts import match_json
from dnsrelay.wire import codes, show
from dnsrelay.wire.answer import Answer

_MAX_PREVIEWED = 1000


async def preview(context: ApiContext, given: Arguments) -> Json:
    history = await current_history(context)
    if not (given.get("counts_alone", values.switch, False) or history.days):
        raise UserError("a preview needs history, and --history-days is 0")
    kind = given.get("kind", _kind, "blacklist")
    policy = context.relay.policy.current()
    group = _given_group(policy, given)
    group_name = group.name if group else ""
    data, spec = await _candidate(context, given)
    index = as_specified(await deferToThread(IndexStore().index_of, data, spec.label), spec)
    found: list[Json] = []
    if history.days:
        candidate = ActiveList(index, kind == "allowlist")
        renamed = functools.cache(context.relay.devices.directory.renamed)
        found = await deferToThread(_changes, history, policy, candidate, group_name, renamed)
    return {
        "kind": kind,
        "group": group_name,
        "scheduled": bool(group and group.schedule),
        "rules": index.report.rules,
        "skipped": index.report.skipped,
        "days": history.days,
        "total_names": len(found),
        "total_queries": sum(entry["count"] for entry in found),
        "names": found[:_MAX_PREVIEWED],
    }


def _kind(text: str) -> str:
    if text not in ("blacklist", "allowlist"):
        raise ValueError("it must be blacklist or allowlist")
    return text


def _given_group(policy: Policy, given: Arguments) -> Group | None:
    groups = {group.name: group for group in policy.groups}
    name = given.get("group", str, "")
    if name and name not in groups:
        hint = suggestion(name, groups) or f". The groups are: {', '.join(groups) or 'none'}."
        raise UsageError(f"group: no group is called {name[:80]!r}{hint}")
    return groups.get(name)


async def _candidate(context: ApiContext, given: Arguments) -> tuple[bytes, ListSpec]:
    if given.upload is not None:
        spec = ListSpec(Path(), name=given.get("name", str, "upload"))
        return await deferToThread(unpacked, given.upload), spec
    spec = given.need("url", values.remote_list)
    try:
        return await fetch_once(
            str(spec.source), context.relay.downloader.fetch, deferToThread
        ), spec
    except UserError as error:
        raise UserError(f"cannot fetch {spec.label}: {error}") from None


def _changes(
    history: History,
    policy: Policy,
    candidate: ActiveList,
    group: str,
    renamed: Callable[[Identity], Identity],
) -> list[Json]:
    """Return the names that the candidate would newly block or allow, the most queried first.

    This blocks, so call it from a thread.
    """
    index, allows = candidate

    def lists_name(name: str) -> bool:
        return bool(index.name_hits(name))

    def lists_address(detail: str) -> bool:
        return any(map(index.address_hits, show.addresses_in(detail)))

    def lists_via(detail: str) -> bool:
        via = _via(detail)
        return bool(via) and (lists_name(via) or lists_address(via))

    now = time.time()
    before, after = (policy.with_lists(more, now, group) for more in ([], [candidate]))
    by_detail = lists_via if allows else lists_address if index.has_addresses else None
    found: dict[str, tuple[Rule, Counter[str], set[str]]] = {}
    rules: dict[tuple[object, ...], Rule | None] = {}
    for query in history.asked(lists_name, by_detail, blocked=allows):
        sender = renamed(query.client)  # groups know a device by its present name
        view = after.view(sender)
        key = view, query.name, query.type, query.aliases, query.detail
        if key not in rules:
            rules[key] = (_new_allow if allows else _new_block)(query, before.view(sender), view)
        if rule := rules[key]:
            _, counts, who = found.setdefault(query.name, (rule, Counter(), set()))
            counts[sender.address] += query.times
            who.add(sender.name or sender.address)
    entries: list[Json] = [
        {
            "name": name,
            "count": by.total(),
            "clients": dict(by),
            "devices": sorted(who),
            "rule": match_json(rule),
        }
        for name, (rule, by, who) in found.items()
    ]
    return sorted(entries, key=lambda entry: -entry["count"])


def _new_block(query: PastQuery, before: View, after: View) -> Rule | None:
    answer = Answer(show.addresses_in(query.detail), query.aliases.split())
    rdtype = codes.type_number(query.type)
    old, new = (judge(view, query.name, rdtype, answer) for view in (before, after))
    return new.rules[0] if new.blocks and not old.blocks else None


def _new_allow(query: PastQuery, before: View, after: View) -> Rule | None:
    via, rdtype = _via(query.detail), codes.type_number(query.type)
    addresses = show.addresses_in(via)
    answer = Answer(addresses, [] if addresses else via.split())
    old, new = (judge(view, query.name, rdtype, answer) for view in (before, after))
    if new.blocks or not old.blocks:
        return None
    # If only the CNAME target or the address is allowed, no rule matches the name itself.
    rules = new.rules or (
        after.address_matches(addresses[0]) if addresses else after.matches(via, codes.CNAME)
    )
    return next(iter(rules), None)


def _via(detail: str) -> str:
    """Return the CNAME target or address that a blocked query's detail ends with, if any."""
    words = detail.split()
    return words[-1] if words[-2:-1] == ["via"] else ""
