"""Combining several resolvers into one."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from twisted.internet.defer import Deferred
from twisted.internet.error import DNSLookupError
from twisted.internet.interfaces import IHostnameResolver, IHostResolution
from twisted.names import client, error
from zope.interface import implementer

from dnsrelay.problems import Problem
from dnsrelay.resolvers.aliases import AliasResolver
from dnsrelay.resolvers.base import Resolve, Stage, chain, refuse_unanswered
from dnsrelay.resolvers.blacklist import BlacklistResolver
from dnsrelay.resolvers.foreign import ForeignStage
from dnsrelay.resolvers.hostnames import HostResolution
from dnsrelay.resolvers.resolverlist import ResolverList
from dnsrelay.wire.reply import Outcome, Reply
from dnsrelay.wire.request import Request


@implementer(IHostnameResolver)
class ResolverChain(Stage):
    """Asks several resolvers in order, and follows aliases from one to another.

    Each of dnsrelay's resolvers sees what the later ones answer, so a blacklist also blocks by the
    target of an alias, and a cache keeps answers. A nested chain behaves exactly like its parts.

    Args:
        resolvers: dnsrelay's resolvers, or any objects with the `query` method of `IResolver`.

    Attributes:
        resolvers: The resolvers, as a list. Changes to it apply from the next query on.

    Raises:
        TypeError: If one of them is not a resolver.
    """

    def __init__(self, resolvers: Iterable[Any], *, _roles: Mapping[int, Outcome] = {}) -> None:
        super().__init__()
        self.resolvers = resolvers
        # By the resolver's id, for resolvers whose class does not show the role.
        self._roles = _roles
        self._build()

    @property
    def resolvers(self) -> list[Any]:
        return self._resolvers

    @resolvers.setter
    def resolvers(self, resolvers: Iterable[Any]) -> None:
        self._resolvers = ResolverList(resolvers)

    def _build(self) -> None:
        leaves = list(self._leaves())
        stages = [
            one if isinstance(one, Stage) else ForeignStage(one, role, place == len(leaves))
            for place, (one, role) in enumerate(leaves, 1)
        ]
        if not any(isinstance(stage, AliasResolver) for stage in stages):
            _add_alias_stage(stages)
        reactors = (getattr(resolver, "_reactor", None) for resolver, _ in leaves)
        self._reactor = next(filter(None, reactors), None)
        self._stages, self._to_the_end = stages, chain(stages)
        self._built_at = ResolverList.changes

    def _leaves(self) -> Iterator[tuple[Any, Outcome]]:
        for resolver in self.resolvers:
            if isinstance(resolver, ResolverChain):
                yield from resolver._leaves()
            else:
                yield resolver, self._roles.get(id(resolver)) or _role_of(resolver)

    @property
    def stages(self) -> Sequence[Stage]:
        if self._built_at != ResolverList.changes:
            self._build()
        return self._stages

    def resolve(self, request: Request, rest: Resolve) -> Deferred[Reply]:
        if self._built_at != ResolverList.changes:
            self._build()
        return (self._to_the_end if rest is refuse_unanswered else chain(self._stages, rest))(
            request
        )

    def handles_alias_target(self, name: str, target: str) -> bool:
        return any(stage.handles_alias_target(name, target) for stage in self.stages)

    def is_internal(self, name: str) -> bool:
        return any(stage.is_internal(name) for stage in self.stages)

    def forget(self) -> None:
        for stage in self.stages:
            stage.forget()

    def problems(self) -> list[Problem]:
        return [problem for stage in self.stages for problem in stage.problems()]

    def resolveHostName(
        self,
        resolutionReceiver: Any,
        hostName: str,
        portNumber: int = 0,
        addressTypes: Sequence[type] | None = None,
        transportSemantics: str = "TCP",
    ) -> IHostResolution:
        """Find every IPv4 and IPv6 address of a host, for `reactor.installNameResolver`.

        It never fails. A host that is blocked or cannot be resolved has no addresses.

        Args:
            resolutionReceiver: The `IResolutionReceiver` that is given the addresses.
            hostName: A name, or an IP address.
            portNumber: The port to put into each address.
            addressTypes: `IPv4Address`, `IPv6Address` or both. The default is both.
            transportSemantics: "TCP" or "UDP".

        Returns:
            The resolution, which can be cancelled.
        """
        resolution = HostResolution(self, resolutionReceiver, hostName)
        resolution.start(portNumber, addressTypes, transportSemantics)
        return resolution

    async def _address_of(self, name: bytes, effort: int) -> str:
        try:
            return await super()._address_of(name, effort)
        except (error.DomainError, error.AuthoritativeDomainError) as denial:
            raise DNSLookupError(name) from denial  # the only error that a reactor expects


def _add_alias_stage(stages: list[Stage]) -> None:
    """Insert the alias stage after the leading blacklists, so that they see every alias."""
    place = 0
    while place < len(stages) and isinstance(stages[place], BlacklistResolver):
        place += 1
    stages.insert(place, AliasResolver(stages[place:]))


def _role_of(resolver: Any) -> Outcome:
    if isinstance(resolver, client.Resolver):
        return Outcome.RELAYED
    return Outcome.CACHED if hasattr(resolver, "cacheResult") else Outcome.LOCAL
