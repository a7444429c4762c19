"""Finding the address of an upstream's or a list's host, when the system would ask this relay."""

from collections.abc import Callable
from typing import Any

from twisted.internet.defer import Deferred, DeferredList
from twisted.internet.task import deferLater

from dnsrelay.wire import codes, names
from dnsrelay.wire.addresses import address_text
from dnsrelay.wire.reply import Reply
from dnsrelay.wire.request import Request

_SECONDS_FOR_A_NEWER_ADDRESS = 1
_SECONDS_FOR_THE_OTHER_KIND = 0.05  # RFC 8305

KnownAddresses = Callable[[str], list[str]]


class AddressFinder:
    """Asks only for a host that is not known locally."""

    def __init__(
        self,
        reactor: Any,
        ask: Callable[[Request], Deferred[Reply]],
        known_locally: KnownAddresses,
    ) -> None:
        self._reactor = reactor
        self._ask = ask
        self._known_locally = known_locally
        self._last_known: dict[str, list[str]] = {}

    async def __call__(self, host: str) -> list[str]:
        if host == "localhost":
            return ["127.0.0.1", "::1"]
        if listed := self._known_locally(host):
            return listed
        asking = Deferred.fromCoroutine(self._look_up(host))
        if host not in self._last_known:
            await asking
        else:
            # Whoever would tell us may be down while the host itself is not.
            await self._at_most(_SECONDS_FOR_A_NEWER_ADDRESS, asking)
        return self._last_known.get(host, [])

    async def _look_up(self, host: str) -> None:
        """Ends when both kinds of address are in, or soon after the first has brought some."""
        found: dict[int, list[bytes]] = {codes.A: [], codes.AAAA: []}
        some: Deferred[None] = Deferred()

        def note(reply: Reply, rdtype: int) -> None:
            found[rdtype] = reply.addresses()
            if found[rdtype]:
                self._last_known[host] = list(map(address_text, found[codes.A] + found[codes.AAAA]))
                if not some.called:
                    some.callback(None)

        name = names.to_wire(host)
        asking = [self._ask(Request.ask(name, t)).addCallback(note, t) for t in found]
        both: Deferred[Any] = DeferredList(asking)
        await DeferredList([both, some], fireOnOneCallback=True)
        await self._at_most(_SECONDS_FOR_THE_OTHER_KIND, both)

    async def _at_most(self, seconds: float, work: Deferred[Any]) -> None:
        """Wait for the work, which goes on if it takes longer."""
        waiting: Deferred[None] = deferLater(self._reactor, seconds)
        await DeferredList([work, waiting], fireOnOneCallback=True, consumeErrors=True)
        waiting.cancel()
