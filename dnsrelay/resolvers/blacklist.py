"""The stage that blocks: by the name asked for, and by what the answer leads to."""

import time
from collections.abc import Callable
from os import PathLike
from typing import Self

from twisted.internet.defer import Deferred, succeed

from dnsrelay.policy.policy import Policy
from dnsrelay.policy.updater import follow_files
from dnsrelay.policy.verdict import Verdict, judge
from dnsrelay.policy.view import CANARY, View
from dnsrelay.resolvers.base import Resolve, Stage
from dnsrelay.resolvers.blockmode import NXDOMAIN, BlockMode
from dnsrelay.resolvers.safesearch import safe_host
from dnsrelay.upstream.routes import Routes
from dnsrelay.wire.answer import Answer
from dnsrelay.wire.reply import Outcome, Reply
from dnsrelay.wire.request import Request

_FROM_UPSTREAM = (Outcome.RELAYED, Outcome.CACHED)
# Given an address that leads nowhere, Apple's devices keep trying iCloud Private Relay.
_PRIVATE_RELAY = ("mask.icloud.com", "mask-h2.icloud.com")


class BlacklistResolver(Stage):
    """Blocks what the rules say to. Make one with `from_files`."""

    def __init__(
        self,
        policy: Callable[[], Policy],
        mode: BlockMode = NXDOMAIN,
        may_be_private: Callable[[str], bool] | None = None,
        now: Callable[[], float] = time.time,
    ) -> None:
        """With `may_be_private`, other names are refused private addresses."""
        super().__init__()
        self._policy = policy
        self._mode = mode
        self._now = now
        self._may_be_private = may_be_private

    @classmethod
    def from_files(cls, *paths: str | PathLike[str]) -> Self:
        return cls(follow_files(blacklist=paths))

    def resolve(self, request: Request, rest: Resolve) -> Deferred[Reply]:
        view = self._policy().view(request.client)
        verdict = judge(view, request.name, request.type)
        if verdict.blocks:
            return succeed(self._block(request, verdict))
        answer = rest(request)
        if view.has_blocks or self._may_be_private:
            answer.addCallback(self._judge_answer, request, view)
        if view.at:
            answer.addCallback(self._cap_ttls, request, view, view.at)
        return answer

    def _cap_ttls(
        self, reply: Reply, request: Request, view: View, view_at: Callable[[float], View]
    ) -> Reply:
        """A device must not keep an answer past the time at which it would be blocked."""
        if reply.outcome is Outcome.BLOCKED or not reply.offsets:
            return reply
        answer = _to_judge(reply, request)
        now, longest = self._now(), max(reply.ttls()) - int(reply.age or 0)
        stop_rebinding = self._may_be_private is not None and not self._may_be_private(request.name)
        awaits_safe_search = not view.safe_search and safe_host(request.name)
        for moment in view.changes_for([request.name, *(answer.aliases if answer else ())]):
            if moment - now >= longest:  # no client keeps it so long, but the packet cache might
                return _expiring(reply, moment - now)
            later = view_at(moment)
            is_blocked = judge(later, request.name, request.type, answer, stop_rebinding).blocks
            if is_blocked or (awaits_safe_search and later.safe_search):
                return _expiring(reply, max(moment - now, 0))
        return reply

    def _judge_answer(self, reply: Reply, request: Request, view: View) -> Reply:
        if reply.outcome not in _FROM_UPSTREAM and "." in request.name:
            return reply
        stop_rebinding = self._may_be_private is not None and not self._may_be_private(request.name)
        if not (reply.may_have_aliases() or view.has_address_rules or stop_rebinding):
            return reply
        verdict = judge(view, request.name, request.type, _to_judge(reply, request), stop_rebinding)
        if not verdict.blocks:
            return reply
        block = self._block(request, verdict)
        block.good_for = reply.good_for  # it stands only as long as the answer behind it
        return block

    def _block(self, request: Request, verdict: Verdict) -> Reply:
        rule, mode = verdict.rules[0], self._mode
        if rule is CANARY or request.name in _PRIVATE_RELAY:
            rule, mode = rule._replace(no_data=False), NXDOMAIN
        reply = mode.reply(request, rule, verdict.via)
        if len(verdict.rules) > 1:
            reply.sources = tuple(dict.fromkeys(one.source for one in verdict.rules if one.blocks))
        return reply


def _to_judge(reply: Reply, request: Request) -> Answer | None:
    """Our own answers are trusted, but `nas` must not get round a block of `nas.home.arpa`."""
    if reply.outcome in _FROM_UPSTREAM:
        return reply.answer()
    if reply.outcome is Outcome.LOCAL and "." not in request.name:
        return Answer((), reply.answer().aliases[:1])
    return None


def _expiring(reply: Reply, seconds: float) -> Reply:
    """A copy that no client keeps for more than so many seconds from now."""
    most = int(seconds) + int(reply.age or 0)  # the age is taken off when the reply is sent
    ttls = [min(ttl, most) for ttl in reply.ttls()]
    capped = reply.with_ttls(ttls)
    # The packet cache counts TTLs down only for a reply that has an age.
    spare = seconds - max(ttls) if reply.age is None else most - reply.age
    capped.good_for = min(reply.good_for, max(spare, 0))
    return capped


def is_internal(routes: Routes, policy: Callable[[], Policy], name: str) -> bool:
    """Whether the user has had a hand in the name, so that a private address for it is no trick."""
    if routes.is_internal(name) or "." not in name:
        return True
    current = policy()
    return any(not entry.blocks for entry in current.table.find(name, current.today))
