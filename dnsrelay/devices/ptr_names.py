"""Clients' names, from PTR queries to a private upstream such as the router."""

from collections.abc import Callable
from typing import Any

from twisted.application.service import Service
from twisted.internet.task import LoopingCall

from dnsrelay import limits
from dnsrelay.addresses import parse_address
from dnsrelay.devices.leaseformats import host_label
from dnsrelay.upstream.forwarder import Forwarder
from dnsrelay.wire import codes, names
from dnsrelay.wire.reply import Outcome, Reply
from dnsrelay.wire.request import Request

_SECONDS_BETWEEN_LOOKUPS = 0.1
_KEEP_SECONDS = 900
_MAX_QUEUED = 256

Holder = tuple[str, str]  # an address and its MAC, since the name changes when the MAC does


class PtrNames(Service):
    """Looks up clients' names in the background, so that no query waits.

    It calls `on_change` when a name arrives.
    """

    def __init__(self, reactor: Any, forwarder: Callable[[], Forwarder]) -> None:
        self.on_change: Callable[[], None] = lambda: None
        self.names: dict[Holder, str] = {}
        self._forwarder = forwarder
        self._reactor = reactor
        self._asked: set[Holder] = set()
        self._asked_since = reactor.seconds()
        self._queue: dict[Holder, None] = {}
        self._loop = LoopingCall(self._ask_next)
        self._loop.clock = reactor

    def look_up(self, holder: Holder) -> None:
        is_full = len(self._queue) >= _MAX_QUEUED or len(self._asked) >= limits.NEIGHBOURS
        if is_full or holder in self._asked:
            return
        if self._has_server_for(holder[0]):
            self._asked.add(holder)
            self._queue[holder] = None
            if self.running and not self._loop.running:
                self._loop.start(_SECONDS_BETWEEN_LOOKUPS, now=False)

    def may_yet_name(self, holder: Holder) -> bool:
        """Whether a server could name this client, and has not been asked recently."""
        return holder not in self._asked and self._has_server_for(holder[0])

    def _has_server_for(self, address: str) -> bool:
        pointer, routes = parse_address(address).reverse_pointer, self._forwarder().routes
        return routes.is_internal(pointer) and bool(routes.find(pointer).upstreams)

    def expire(self) -> None:
        """Let active clients be looked up again. They keep their old names in the meantime."""
        if self._asked and self._reactor.seconds() - self._asked_since > _KEEP_SECONDS:
            self._asked.clear()
            self._asked_since = self._reactor.seconds()
            self.on_change()

    def stopService(self) -> None:
        super().stopService()
        if self._loop.running:
            self._loop.stop()

    def _ask_next(self) -> None:
        holder = next(iter(self._queue))
        del self._queue[holder]
        if not self._queue:
            self._loop.stop()
        pointer = names.to_wire(parse_address(holder[0]).reverse_pointer)
        self._forwarder().ask(Request.ask(pointer, codes.PTR)).addCallback(self._learn, holder)

    def _learn(self, reply: Reply, holder: Holder) -> None:
        if reply.outcome is Outcome.FAILED:
            return
        targets = reply.ptr_names()
        name = host_label(targets[0]) if targets else ""
        if name == "localhost" or name == self.names.get(holder, ""):
            return
        if len(self.names) >= limits.NEIGHBOURS:
            del self.names[next(iter(self.names))]
        self.names[holder] = name
        self.on_change()
