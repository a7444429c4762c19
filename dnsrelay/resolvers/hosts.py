"""The stage that answers from the local table."""

import ipaddress
from collections.abc import Callable
from os import PathLike
from typing import Self

from twisted.internet.defer import Deferred, succeed

from dnsrelay.policy.policy import Policy
from dnsrelay.policy.updater import follow_files
from dnsrelay.resolvers.base import Resolve, Stage
from dnsrelay.resolvers.blockmode import NXDOMAIN
from dnsrelay.upstream.routes import Route, Routes
from dnsrelay.wire import codes, names
from dnsrelay.wire.reply import Reply, address_data
from dnsrelay.wire.request import Request

_LOOPBACK = [ipaddress.ip_address("127.0.0.1"), ipaddress.ip_address("::1")]
_LOOPBACK_POINTERS = {address.reverse_pointer for address in _LOOPBACK}


class HostsResolver(Stage):
    """Answers the names in the table, and `localhost`. Make one with `from_files`."""

    def __init__(
        self, policy: Callable[[], Policy], blocks: bool = True, routes: Routes | None = None
    ) -> None:
        """Without `blocks`, an earlier stage has weighed the table's blocks against allow rules."""
        super().__init__()
        self._policy = policy
        self._blocks = blocks
        self._routes = routes or Routes(Route("", ()))

    @classmethod
    def from_files(cls, *paths: str | PathLike[str]) -> Self:
        return cls(follow_files(hosts=paths))

    def resolve(self, request: Request, rest: Resolve) -> Deferred[Reply]:
        policy = self._policy()
        if request.type == codes.DS and self._routes.is_zone(request.name):
            return rest(request)  # it belongs to the parent zone
        if reply := self._answer(request, policy):
            return succeed(reply)
        if policy.table.has_names_below(request.name, policy.today):
            return rest(request).addCallback(self._as_existing, request)
        return rest(request)

    def takes_over(self, name: str, target: str) -> bool:
        policy = self._policy()
        if target.endswith(".arpa") and policy.table.find_reverse(target, policy.today):
            return True
        entries = policy.table.find(target, policy.today)
        return any(self._blocks or not entry.blocks for entry in entries)

    def _as_existing(self, reply: Reply, request: Request) -> Reply:
        """NXDOMAIN would deny the table's names below it too (RFC 8020)."""
        if reply.rcode != codes.NXDOMAIN or reply.answer_count:
            return reply
        zone = self._routes.zone_of(request.name)
        existing = Reply.existing(request, "the table has names below it", zone)
        existing.good_for = reply.good_for
        return existing

    def _answer(self, request: Request, policy: Policy) -> Reply | None:
        name = request.name
        if name != "localhost" and (entries := policy.table.find(name, policy.today)):
            if self._blocks and (rule := policy.table.block(name, policy.today)):
                return NXDOMAIN.reply(request, rule)
            if entries := [entry for entry in entries if not entry.blocks]:
                addresses = list(dict.fromkeys(entry.address for entry in entries))
                return Reply.local(request, entries[0].rule.place, address_data(request, addresses))
        if name == "localhost" or name.endswith(".localhost"):
            addresses = [address.packed for address in _LOOPBACK]
            return Reply.local(request, "localhost", address_data(request, addresses))
        if name.endswith(".arpa"):
            if entry := policy.table.find_reverse(name, policy.today):
                return _pointer(request, entry.name, entry.rule.place)
            if name in _LOOPBACK_POINTERS:
                return _pointer(request, "localhost", "localhost")
        return None


def _pointer(request: Request, target: str, reason: str) -> Reply:
    wanted = request.type in (codes.PTR, codes.ANY) and request.cls in (codes.IN, codes.ANY)
    return Reply.local(request, reason, [(codes.PTR, names.to_wire(target))] if wanted else [])
