"""Finding the address of an upstream or a list's host.

The system's resolver is not used, because it may be this relay.
"""

from collections.abc import Callable
from typing import Any

from twisted.internet.defer import CancelledError, Deferred, DeferredList, FirstError, succeed
from twisted.internet.interfaces import IReactorThreads
from twisted.internet.task import deferLater
from twisted.internet.threads import deferToThreadPool

from dnsrelay.addresses import address_text
from dnsrelay.platform import system
from dnsrelay.platform.addresses import addresses_in_hosts_file
from dnsrelay.wire import codes, names
from dnsrelay.wire.reply import Reply
from dnsrelay.wire.request import Request

_SECONDS_FOR_A_NEWER_ADDRESS = 1
_SECONDS_FOR_THE_HOSTS_FILE = 1
_RESOLUTION_DELAY_SECONDS = 0.05  # RFC 8305

KnownAddresses = Callable[[str], list[str]]


class AddressFinder:
    """Finds a host's addresses.

    It sends a query only if the host is neither known locally nor in the system's hosts file.
    """

    def __init__(
        self,
        reactor: Any,
        ask: Callable[[Request], Deferred[Reply]],
        local_addresses_of: KnownAddresses,
    ) -> None:
        self._reactor = reactor
        self._ask = ask
        self._local_addresses_of = local_addresses_of
        self._last_known: dict[str, list[str]] = {}
        self._in_hosts_file: dict[str, list[str]] = {}
        # One read per host, so that a hung disk blocks only a few threads.
        self._reading: dict[str, Deferred[None]] = {}

    async def __call__(self, host: str) -> list[str]:
        if host == "localhost":
            return ["127.0.0.1", "::1"]
        if listed := self._local_addresses_of(host) or await self._from_hosts_file(host):
            return listed
        asking = Deferred.fromCoroutine(self._look_up(host))
        if host not in self._last_known:
            await asking
        else:
            # The resolver may be down while the host is up, so the wait is limited.
            await self._wait_up_to(_SECONDS_FOR_A_NEWER_ADDRESS, asking)
        return self._last_known.get(host, [])

    async def _from_hosts_file(self, host: str) -> list[str]:
        """Return the host's addresses in the hosts file, or the last result if the disk is slow."""

        def note(addresses: list[str]) -> None:
            self._in_hosts_file[host] = addresses

        if host not in self._reading or self._reading[host].called:
            self._reading[host] = self._read_hosts_file(host).addCallback(note)
        await self._wait_up_to(_SECONDS_FOR_THE_HOSTS_FILE, self._reading[host])
        return self._in_hosts_file.get(host, [])

    def _read_hosts_file(self, host: str) -> Deferred[list[str]]:
        reactor: Any = self._reactor
        if not IReactorThreads.providedBy(reactor):
            return succeed(addresses_in_hosts_file(system.HOSTS_FILE, host))
        pool = reactor.getThreadPool()
        return deferToThreadPool(reactor, pool, addresses_in_hosts_file, system.HOSTS_FILE, host)

    async def _look_up(self, host: str) -> None:
        """Ask for A and AAAA. Return when both replies are in, or soon after one has addresses."""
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
        both: Deferred[Any] = DeferredList(asking, consumeErrors=True)
        await DeferredList([both, some], fireOnOneCallback=True, consumeErrors=True)
        await self._wait_up_to(_RESOLUTION_DELAY_SECONDS, both)

    async def _wait_up_to(self, seconds: float, work: Deferred[Any]) -> None:
        """Wait up to `seconds` for the work. The work is not cancelled if it takes longer."""
        waiting: Deferred[None] = deferLater(self._reactor, seconds)
        done: Deferred[None] = Deferred()  # cancelling this Deferred does not cancel the work
        work.addBoth(lambda _: done.callback(None))
        first: Any = DeferredList([done, waiting], True, fireOnOneErrback=True, consumeErrors=True)
        try:
            await first
        except FirstError:
            raise CancelledError from None
        finally:
            waiting.cancel()
