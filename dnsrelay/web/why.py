"""Why a name is answered as it is."""

from collections.abc import Sequence

from dnsrelay.errors import printable
from dnsrelay.lists.rule import Rank, Rule
from dnsrelay.policy.verdict import judge
from dnsrelay.web import arguments
from dnsrelay.web.arguments import Arguments
from dnsrelay.web.context import ApiContext, Json
from dnsrelay.wire import codes, names, show
from dnsrelay.wire.addresses import parse_address
from dnsrelay.wire.reply import Answer, Outcome
from dnsrelay.wire.request import Request
from dnsrelay.wire.security import security_of


async def why(context: ApiContext, given: Arguments) -> Json:
    """Asks the chain itself, as that client would, so it cannot disagree with it."""
    name = given.need("name", arguments.asked_name)
    client = given.get("client", arguments.address, "127.0.0.1")
    rdtype = given.get("type", codes.type_number, codes.A)
    policy = context.policy()
    view = policy.view(client)
    request = Request.ask(names.to_wire(name), rdtype, client=client)
    reply = await context.resolve(request)

    # Of a blocked answer, all that is left is the alias or address for which it was blocked.
    addresses = show.addresses_in(reply.via)
    answer = Answer(addresses, [] if addresses else reply.via.split())
    rules = judge(view, name, rdtype, answer, stop_rebinding=True).rules
    verdict = "allowed" if rules else "relayed"
    if reply.outcome in (Outcome.BLOCKED, Outcome.LOCAL, Outcome.FAILED):
        verdict = reply.outcome.value
    group = policy.group_of(parse_address(client))
    security = security_of(reply, request) if context.validates() else None
    return {
        "name": name,
        "client": client,
        "group": group.name if group else "",
        "verdict": verdict,
        "rule": match_json(rules[0]) if rules else None,
        "beaten": list(map(match_json, rules[1:])),
        "via": reply.via,
        "answer": "" if reply.outcome is Outcome.BLOCKED else show.summary(reply)[0],
        "source": reply.reason if reply.outcome is Outcome.LOCAL else "",
        "dnssec": security or "",
        "broken_zone": reply.broken_zone,
        "undo": _undo(name, rules, given.get("client", arguments.address, "")),
    }


def match_json(rule: Rule) -> Json:
    action = "block" if rule.blocks else "allow"
    return {"text": printable(rule.text), "place": rule.place, "action": action}


def _undo(name: str, rules: Sequence[Rule], client: str) -> str:
    if not rules or "\\" in name:
        return ""
    if rules[0].rank is Rank.PAUSE:
        return "dnsrelay resume"
    if rules[0].command_id and not (rules[1:] and rules[1].blocks == rules[0].blocks):
        return f"dnsrelay remove {rules[0].command_id}"
    command = f"dnsrelay allow {name} --for 10m" if rules[0].blocks else f"dnsrelay block {name}"
    return command + (f" --client {client}" if client else "")
