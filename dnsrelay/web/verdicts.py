"""How a name is answered for one client, and why."""

import shlex
from collections.abc import Sequence

from dnsrelay.errors import printable
from dnsrelay.identity import Identity
from dnsrelay.lists.rule import Rank, Rule
from dnsrelay.policy.groups import groups_of
from dnsrelay.policy.policy import Policy
from dnsrelay.policy.verdict import REBINDING, judge
from dnsrelay.policy.view import CANARY
from dnsrelay.problems import ProblemKind
from dnsrelay.resolvers.safesearch import safe_host
from dnsrelay.upstream.filtering import sign_of_blocking
from dnsrelay.web.context import ApiContext, Json
from dnsrelay.wire import names, show
from dnsrelay.wire.answer import Answer
from dnsrelay.wire.reply import Outcome, Reply
from dnsrelay.wire.request import Request
from dnsrelay.wire.security import security_of


async def explain(
    context: ApiContext, name: str, rdtype: int, sender: Identity, client: str
) -> Json:
    """Explain how a name is answered for the sender.

    The query goes through the real chain, so the explanation matches the real answer. `client` is
    used in the suggested undo command.
    """
    policy = context.relay.policy.current()
    request = Request.ask(names.to_wire(name), rdtype, client=sender)
    reply = await context.relay.dispatcher.resolve(request)

    # A blocked reply keeps only the alias or address that caused the block.
    addresses = show.addresses_in(reply.via)
    answer = Answer(addresses, [] if addresses else reply.via.split())
    rules = judge(policy.view(sender), name, rdtype, answer, stop_rebinding=True).rules
    verdict = "allowed" if rules else "relayed"
    if reply.outcome in (Outcome.BLOCKED, Outcome.LOCAL, Outcome.FAILED):
        verdict = reply.outcome.value
    source = reply.reason if reply.outcome is Outcome.LOCAL else ""
    if (host := safe_host(name)) and host in reply.answer().aliases:
        source = f"safe search, as {host}"
    groups = [group.name for group in groups_of(sender, policy.groups)]
    security = security_of(reply, request) if context.relay.settings.dnssec else None
    upstream_blocks = reply.upstream_blocks or sign_of_blocking(reply)
    return {
        "name": name or ".",
        "client": sender.address or sender.mac,
        "device": sender.name,
        "group": groups[0] if groups else "",
        "groups": groups,
        "verdict": verdict,
        "blocked_by": _blocked_by(policy, sender, rules) if verdict == "blocked" else "",
        "rule": match_json(rules[0]) if rules else None,
        "beaten": list(map(match_json, rules[1:])),
        "via": reply.via,
        "answer": "" if reply.outcome is Outcome.BLOCKED else show.summary(reply)[0],
        "source": source,
        "upstream_blocks": upstream_blocks,
        "dnssec": security or "",
        "broken_zone": reply.broken_zone,
        "skip_zone": "" if upstream_blocks else _zone_to_skip(context, name, reply),
        "undo": _undo(name, rules, client),
    }


def match_json(rule: Rule) -> Json:
    action = "block" if rule.blocks else "allow"
    return {"text": printable(rule.text), "place": rule.place, "action": action}


def is_typable(name: str) -> bool:
    """Return whether a name from the network is safe in a command: no shell syntax, no option."""
    return shlex.quote(name) == name and not name.startswith("-")


def _blocked_by(policy: Policy, sender: Identity, rules: Sequence[Rule]) -> str:
    """Return the most deliberate kind of block among the rules.

    The beaten rules count too, because an allow rule would override them all.
    """
    group_lists = {
        listed.compiled.source
        for group in groups_of(sender, policy.groups)
        if group.name in policy.active_groups
        for listed in policy.lists_of(group)
    }
    blocks = [rule for rule in rules if rule.blocks]
    if any(rule.rank is Rank.COMMAND for rule in blocks):
        return "rule"
    if CANARY in blocks or REBINDING in blocks:
        return "relay"
    if any(rule.rank is Rank.TABLE_BLOCK for rule in blocks):
        return "table"
    if any(rule.source in group_lists for rule in blocks):
        return "group"
    return "list" if blocks else ""


def _zone_to_skip(context: ApiContext, name: str, reply: Reply) -> str:
    """Return the zone for --dnssec-skip that would fix a bogus answer, never a TLD or the root."""
    zone = reply.broken_zone
    if zone in ("", "."):
        return ""
    if any(
        one.severe and one.kind in (ProblemKind.DNSSEC, ProblemKind.CLOCK)
        for one in context.relay.problems()
    ):
        return ""  # the fault is not the zone's
    if "." in zone:
        return zone
    return name if name.endswith(f".{zone}") else ""


def _undo(name: str, rules: Sequence[Rule], client: str) -> str:
    if not rules or not is_typable(name):
        return ""
    next_rule_agrees = (
        rules[0].rank is not Rank.PAUSE and rules[1:] and rules[1].blocks == rules[0].blocks
    )
    if rules[0].command_id and not next_rule_agrees:
        return f"dnsrelay remove {rules[0].command_id}"
    command = f"dnsrelay allow {name} --for 10m" if rules[0].blocks else f"dnsrelay block {name}"
    return command + (f" --client {shlex.quote(client)}" if client else "")
