"""Deciding whether a name or its answer is blocked. The chain, `why` and `preview` all use this."""

from collections.abc import Sequence
from typing import NamedTuple

from dnsrelay.addresses import PRIVATE, address_text, parse_address, within
from dnsrelay.lists.rule import Rank, Rule
from dnsrelay.policy.view import View
from dnsrelay.wire import codes
from dnsrelay.wire.answer import Answer

REBINDING = Rule(Rank.TABLE_BLOCK, True, "built in", 0, "--stop-rebinding")


class Verdict(NamedTuple):
    """The rules that match a query, and whether they block it."""

    rules: Sequence[Rule] = ()  # all matching rules, with the deciding rule first
    via: str = ""  # the CNAME target or address that they match, if not the name itself

    @property
    def blocks(self) -> bool:
        return bool(self.rules) and self.rules[0].blocks


_NO_RULE = Verdict()


def judge(
    view: View, name: str, rdtype: int, answer: Answer | None = None, stop_rebinding: bool = False
) -> Verdict:
    """Return the verdict on a query.

    Without `answer`, only the name is judged, as it is before any upstream is asked.
    """
    verdict = _judge(view, name, rdtype, answer, stop_rebinding)
    if view.strict is None or verdict.blocks:
        return verdict
    strict = _judge(view.strict, name, rdtype, answer, False)
    if not strict.blocks:
        return verdict
    return Verdict(list(dict.fromkeys([strict.rules[0], *verdict.rules])), strict.via)


def _judge(
    view: View, name: str, rdtype: int, answer: Answer | None, stop_rebinding: bool
) -> Verdict:
    rules = view.matches(name, rdtype)
    by_name = Verdict(rules) if rules else _NO_RULE
    if answer is None or by_name.blocks:
        return by_name
    if not rules and (by_answer := _block_in(view, answer)):
        return by_answer
    if stop_rebinding and not _allowed_by_the_user(rules):
        for address in map(parse_address, answer.addresses):
            if address.is_unspecified or within(address, PRIVATE):
                return Verdict([REBINDING], str(address))
    return by_name


def _allowed_by_the_user(rules: Sequence[Rule]) -> bool:
    """Whether the user exempted the name from --stop-rebinding.

    A pause or an exception in a blacklist does not count.
    """
    rule = next((rule for rule in rules if rule.rank is not Rank.PAUSE), None)
    return rule is not None and rule.rank >= Rank.ALLOWLIST and not rule.blocks


def _block_in(view: View, answer: Answer) -> Verdict | None:
    for alias in answer.aliases:
        rules = view.matches(alias, codes.CNAME)
        if rules and rules[0].blocks:
            return Verdict(rules, alias)
    if view.has_address_rules:
        for packed in answer.addresses:
            rules = view.address_matches(packed)
            if rules and rules[0].blocks:
                return Verdict(rules, address_text(packed))
    return None
