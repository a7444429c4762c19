"""Why a name is answered as it is, and what a new list would change."""

import time
from collections import Counter
from collections.abc import Sequence

from twisted.internet.threads import deferToThread

from dnsrelay.config import values
from dnsrelay.errors import UserError, printable
from dnsrelay.history.database import Asked, History
from dnsrelay.lists.index import ListIndex
from dnsrelay.lists.indexstore import Indexes
from dnsrelay.lists.rule import Rank, Rule
from dnsrelay.lists.subscriptions import checked_list, shown
from dnsrelay.lists.watching import unzipped
from dnsrelay.policy.policy import Policy
from dnsrelay.policy.view import Listed, View
from dnsrelay.resolvers.blacklist import REBINDING
from dnsrelay.web import arguments
from dnsrelay.web.arguments import Arguments
from dnsrelay.web.context import Json, Parts
from dnsrelay.web.queries import settled_history
from dnsrelay.wire import codes, names, show
from dnsrelay.wire.addresses import parse_address
from dnsrelay.wire.reply import Outcome
from dnsrelay.wire.request import Request

_MOST_PREVIEWED = 1000


async def why(parts: Parts, given: Arguments) -> Json:
    """Asks the chain itself, as that client would, so it cannot disagree with it."""
    name = given.need("name", arguments.asked_name)
    client = given.get("client", arguments.address, "127.0.0.1")
    rdtype = given.get("type", codes.type_number, codes.A)
    policy = parts.pipeline.rulebook.policy
    view = policy.view(client)
    request = Request.ask(names.to_wire(name), rdtype, client=client)
    reply = await parts.pipeline.factory.resolve(request)

    rules = _behind(view, reply.via) if reply.via else view.matches(name, rdtype)
    verdict = "allowed" if rules else "relayed"
    if reply.outcome in (Outcome.BLOCKED, Outcome.LOCAL, Outcome.FAILED):
        verdict = reply.outcome.value
    group = policy.group_of(parse_address(client))
    return {
        "name": name,
        "client": client,
        "group": group.name if group else "",
        "verdict": verdict,
        "rule": _rule_json(rules[0]) if rules else None,
        "beaten": list(map(_rule_json, rules[1:])),
        "via": reply.via,
        "answer": "" if reply.outcome is Outcome.BLOCKED else show.summary(reply)[0],
        "source": reply.reason if reply.outcome is Outcome.LOCAL else "",
        "undo": _undo(name, rules, given.get("client", arguments.address, "")),
    }


def _behind(view: View, via: str) -> list[Rule]:
    try:
        rules = view.address_matches(parse_address(via).packed)
    except ValueError:
        return view.matches(via, codes.CNAME)
    return rules if rules and rules[0].blocks else [REBINDING]


def _rule_json(rule: Rule) -> Json:
    action = "block" if rule.blocks else "allow"
    return {"text": printable(rule.text), "place": rule.place, "action": action}


def _undo(name: str, rules: Sequence[Rule], client: str) -> str:
    if not rules or "\\" in name:
        return ""
    if rules[0].rank is Rank.PAUSE:
        return "dnsrelay resume"
    if rules[0].order_id and not (rules[1:] and rules[1].blocks == rules[0].blocks):
        return f"dnsrelay remove {rules[0].order_id}"
    command = f"dnsrelay allow {name} --for 10m" if rules[0].blocks else f"dnsrelay block {name}"
    return command + (f" --client {client}" if client else "")


async def preview(parts: Parts, given: Arguments) -> Json:
    history = await settled_history(parts)
    if not history.days:
        raise UserError("a preview needs history, and --history-days is 0")
    data, source = await _candidate(parts, given)
    index = await deferToThread(Indexes().index_of, data, source)
    found = await deferToThread(newly_blocked, history, parts.pipeline.rulebook.policy, index)
    return {
        "rules": index.report.rules,
        "skipped": index.report.skipped,
        "days": history.days,
        "total_names": len(found),
        "total_queries": sum(entry["count"] for entry in found),
        "names": found[:_MOST_PREVIEWED],
    }


async def _candidate(parts: Parts, given: Arguments) -> tuple[bytes, str]:
    if given.upload is not None:
        return await deferToThread(unzipped, given.upload), given.get("name", printable, "upload")
    url = given.need("url", values.location)
    if not isinstance(url, str):
        raise UserError("url must begin with http:// or https://")
    try:
        download = await parts.pipeline.fetch(url, {})
        return await deferToThread(checked_list, download), shown(url)
    except UserError as error:
        raise UserError(f"cannot fetch {shown(url)}: {error}") from None


def newly_blocked(history: History, policy: Policy, candidate: ListIndex) -> list[Json]:
    """Most asked first. Blocks."""
    before = policy.supposing([], time.time())
    after = policy.supposing([Listed(candidate, False)], time.time())
    found: dict[str, tuple[Rule, Counter[str]]] = {}
    verdicts: dict[tuple[object, ...], Rule | None] = {}
    for asked in history.asked(lambda name: bool(candidate.name_hits(name))):
        view = after.view(asked.client)
        key = view, *asked[:3]
        if key not in verdicts:
            already = _block_for(before.view(asked.client), asked)
            verdicts[key] = None if already else _block_for(view, asked)
        if rule := verdicts[key]:
            found.setdefault(asked.name, (rule, Counter()))[1][asked.client] += asked.times
    entries: list[Json] = [
        {"name": name, "count": by.total(), "clients": dict(by), "rule": _rule_json(rule)}
        for name, (rule, by) in found.items()
    ]
    return sorted(entries, key=lambda entry: -entry["count"])


def _block_for(view: View, asked: Asked) -> Rule | None:
    if rules := view.matches(asked.name, codes.type_number(asked.type)):
        return rules[0] if rules[0].blocks else None
    for alias in asked.aliases.split():
        rules = view.matches(alias, codes.CNAME)
        if rules and rules[0].blocks:
            return rules[0]
    return None
