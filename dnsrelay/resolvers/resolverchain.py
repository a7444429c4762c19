"""Several resolvers as one."""

from collections.abc import Iterable
from typing import Any

from twisted.internet.defer import Deferred
from twisted.internet.error import DNSLookupError
from twisted.names import client, error

from dnsrelay.resolvers.aliases import AliasResolver
from dnsrelay.resolvers.base import Resolve, Stage, chain
from dnsrelay.resolvers.blacklist import BlacklistResolver
from dnsrelay.resolvers.foreign import ForeignStage
from dnsrelay.wire.reply import Outcome, Reply
from dnsrelay.wire.request import Request


class ResolverChain(Stage):
    """Asks `resolvers` in order, each of ours seeing what the later ones answer."""

    def __init__(self, resolvers: Iterable[Any], *, _roles: Iterable[Outcome] = ()) -> None:
        super().__init__()
        self.resolvers = list(resolvers)
        roles = list(_roles) or list(map(_role_of, self.resolvers))
        self.stages: list[Stage] = [
            r if isinstance(r, Stage) else ForeignStage(r, role, r is self.resolvers[-1])
            for r, role in zip(self.resolvers, roles, strict=True)
        ]
        reactors = (getattr(resolver, "_reactor", None) for resolver in self.resolvers)
        self._reactor = next(filter(None, reactors), None)
        if not any(isinstance(stage, AliasResolver) for stage in self.stages):
            self._add_alias_stage()

    def _add_alias_stage(self) -> None:
        """After the blacklists that come first, so that they see the whole chain of aliases."""
        stages, place = self.stages, 0
        while place < len(stages) and isinstance(stages[place], BlacklistResolver):
            place += 1
        stages.insert(place, AliasResolver(stages[place:]))

    def resolve(self, request: Request, rest: Resolve) -> Deferred[Reply]:
        return chain(self.stages, rest)(request)

    def takes_over(self, name: str, target: str) -> bool:
        return any(stage.takes_over(name, target) for stage in self.stages)

    async def _address_of(self, name: bytes, effort: int) -> str:
        try:
            return await super()._address_of(name, effort)
        except (error.DomainError, error.AuthoritativeDomainError) as denial:
            raise DNSLookupError(name) from denial  # all that a reactor expects of its resolver


def _role_of(resolver: Any) -> Outcome:
    if isinstance(resolver, client.Resolver):
        return Outcome.RELAYED
    return Outcome.CACHED if hasattr(resolver, "cacheResult") else Outcome.LOCAL
