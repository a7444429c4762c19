"""How a name is answered for one client, and why."""

import shlex
from collections.abc import Sequence

from dnsrelay.errors import printable
from dnsrelay.identity import Identity
from dnsrelay.lists.rule import Rank, Rule
from dnsrelay.policy.groups import groups_of
from dnsrelay.policy.verdict import judge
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
    """Asks the chain itself, as the sender would, so it cannot disagree with it.

    `client` is whom the command that undoes the verdict is for.
    """
    policy = context.relay.policy.current()
    request = Request.ask(names.to_wire(name), rdtype, client=sender)
    reply = await context.relay.dispatcher.resolve(request)

    # Of a blocked answer, all that is left is the alias or address for which it was blocked.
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
        "name": name,
        "client": sender.address or sender.mac,
        "device": sender.name,
        "group": groups[0] if groups else "",
        "groups": groups,
        "verdict": verdict,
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
    """A name from the network may hold what a shell or a command would take for its own."""
    return shlex.quote(name) == name and not name.startswith("-")


def _zone_to_skip(context: ApiContext, name: str, reply: Reply) -> str:
    """What --dnssec-skip would cure a bogus answer. Never a top-level domain, nor the root."""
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
    has_a_twin = (
        rules[0].rank is not Rank.PAUSE and rules[1:] and rules[1].blocks == rules[0].blocks
    )
    if rules[0].command_id and not has_a_twin:
        return f"dnsrelay remove {rules[0].command_id}"
    command = f"dnsrelay allow {name} --for 10m" if rules[0].blocks else f"dnsrelay block {name}"
    return command + (f" --client {shlex.quote(client)}" if client else "")
