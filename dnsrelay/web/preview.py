"""What a new list would change."""

import time
from collections import Counter
from pathlib import Path

from twisted.internet.threads import deferToThread

from dnsrelay.config import values
from dnsrelay.errors import UserError
from dnsrelay.history.database import History, PastQuery
from dnsrelay.lists.compiling.index import ListIndex
from dnsrelay.lists.compiling.indexstore import IndexStore
from dnsrelay.lists.rule import Rule
from dnsrelay.lists.sources.reading import as_specified
from dnsrelay.lists.sources.spec import ListSpec
from dnsrelay.lists.sources.subscriptions import fetch_once
from dnsrelay.lists.sources.unpack import unpacked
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
    data, spec = await _candidate(context, given)
    index = as_specified(await deferToThread(IndexStore().index_of, data, spec.label), spec)
    found: list[Json] = []
    if history.days:
        found = await deferToThread(newly_blocked, history, context.relay.policy.current(), index)
    return {
        "rules": index.report.rules,
        "skipped": index.report.skipped,
        "days": history.days,
        "total_names": len(found),
        "total_queries": sum(entry["count"] for entry in found),
        "names": found[:_MAX_PREVIEWED],
    }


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


def newly_blocked(history: History, policy: Policy, candidate: ListIndex) -> list[Json]:
    """Return the names that the candidate list would newly block, the most queried first.

    This blocks, so call it from a thread.
    """

    def lists_name(name: str) -> bool:
        return bool(candidate.name_hits(name))

    def lists_address(detail: str) -> bool:
        return any(map(candidate.address_hits, show.addresses_in(detail)))

    before = policy.with_lists([], time.time())
    after = policy.with_lists([ActiveList(candidate, False)], time.time())
    found: dict[str, tuple[Rule, Counter[str], set[str]]] = {}
    new_blocks: dict[tuple[object, ...], Rule | None] = {}
    for query in history.asked(lists_name, lists_address if candidate.has_addresses else None):
        view = after.view(query.client)
        key = view, query.name, query.type, query.aliases, query.detail
        if key not in new_blocks:
            new_blocks[key] = _new_block(query, before.view(query.client), view)
        if rule := new_blocks[key]:
            _, by_address, who = found.setdefault(query.name, (rule, Counter(), set()))
            by_address[query.client.address] += query.times
            who.add(query.client.name or query.client.address)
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
