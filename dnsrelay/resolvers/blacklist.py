"""The stage that blocks: by the name asked for, and by what the answer leads to."""

from collections.abc import Callable
from os import PathLike
from typing import Self

from twisted.internet.defer import Deferred, succeed

from dnsrelay.lists.rule import Rank, Rule
from dnsrelay.policy.policy import Policy
from dnsrelay.policy.updater import follow_files
from dnsrelay.policy.view import CANARY, View
from dnsrelay.resolvers.base import Resolve, Stage
from dnsrelay.resolvers.blockmode import NXDOMAIN, BlockMode
from dnsrelay.wire.addresses import PRIVATE, parse_address, within
from dnsrelay.wire.reply import Outcome, Reply
from dnsrelay.wire.request import Request

REBINDING = Rule(Rank.TABLE_BLOCK, True, "built in", 0, "--stop-rebinding")
_FROM_UPSTREAM = (Outcome.RELAYED, Outcome.CACHED)


class BlacklistResolver(Stage):
    """Blocks what the rules say to. Make one with `from_files`."""

    def __init__(
        self,
        policy: Callable[[], Policy],
        mode: BlockMode = NXDOMAIN,
        may_be_private: Callable[[str], bool] | None = None,
    ) -> None:
        """With `may_be_private`, other names are refused private addresses."""
        super().__init__()
        self._policy = policy
        self._mode = mode
        self._may_be_private = may_be_private

    @classmethod
    def from_files(cls, *paths: str | PathLike[str]) -> Self:
        return cls(follow_files(blacklist=paths))

    def resolve(self, request: Request, rest: Resolve) -> Deferred[Reply]:
        view = self._policy().view(request.client)
        rules = view.matches(request.name, request.type)
        if rules and rules[0].blocks:
            mode = NXDOMAIN if rules[0] is CANARY else self._mode
            return succeed(mode.reply(request, rules[0]))
        answer = rest(request)
        if view.has_blocks and not rules:
            answer.addCallback(self._follow, request, view)
        # A list's author may excuse a name from the lists, but not from this.
        if self._may_be_private and not (rules and rules[0].rank >= Rank.ALLOWLIST):
            if not self._may_be_private(request.name):
                answer.addCallback(self._stop_rebinding, request)
        return answer

    def _follow(self, reply: Reply, request: Request, view: View) -> Reply:
        if reply.outcome in _FROM_UPSTREAM and (found := view.block_in(reply)):
            via, rules = found
            return self._block_instead(reply, request, rules[0], via)
        return reply

    def _stop_rebinding(self, reply: Reply, request: Request) -> Reply:
        if reply.outcome in _FROM_UPSTREAM:
            for address in map(parse_address, reply.addresses()):
                if address.is_unspecified or within(address, PRIVATE):
                    return self._block_instead(reply, request, REBINDING, str(address))
        return reply

    def _block_instead(self, reply: Reply, request: Request, rule: Rule, via: str) -> Reply:
        block = self._mode.reply(request, rule, via)
        block.good_for = reply.good_for  # it stands only as long as the answer behind it
        return block
