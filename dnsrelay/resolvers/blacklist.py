"""The stage that blocks."""

from collections.abc import Callable
from os import PathLike
from typing import Self

from twisted.internet.defer import Deferred, succeed

from dnsrelay.resolvers.base import Resolve, Stage
from dnsrelay.resolvers.blocking import NXDOMAIN, BlockMode
from dnsrelay.rules.policy import Policy
from dnsrelay.state.rulebook import follow_files
from dnsrelay.wire.reply import Reply
from dnsrelay.wire.request import Request


class BlacklistResolver(Stage):
    """Blocks the names that the rules say to. Make one with `from_files`."""

    def __init__(self, policy: Callable[[], Policy], mode: BlockMode = NXDOMAIN) -> None:
        super().__init__()
        self._policy = policy
        self._mode = mode

    @classmethod
    def from_files(cls, *paths: str | PathLike[str]) -> Self:
        return cls(follow_files(blacklist=paths))

    def resolve(self, request: Request, rest: Resolve) -> Deferred[Reply]:
        view = self._policy().view(request.client)
        rules = view.matches(request.name, request.type)
        if rules and rules[0].blocks:
            return succeed(self._mode.reply(request, rules[0]))
        return rest(request)
