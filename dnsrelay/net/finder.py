"""Finding the address of an upstream's or a list's host, when the system would ask this relay."""

import datetime
from collections.abc import Callable
from typing import Any

from twisted.internet.defer import Deferred, DeferredList
from twisted.internet.task import deferLater

from dnsrelay.lists.table import Table, read_table
from dnsrelay.platform import system
from dnsrelay.wire import codes, names
from dnsrelay.wire.reply import Reply, address_text
from dnsrelay.wire.request import Request

_SECONDS_FOR_A_NEWER_ADDRESS = 1


class AddressFinder:
    """Looks in the relay's table, then in the system's hosts file, then asks."""

    def __init__(
        self,
        reactor: Any,
        ask: Callable[[Request], Deferred[Reply]],
        table: Callable[[], Table] = Table,
    ) -> None:
        self._reactor = reactor
        self._ask = ask
        self._table = table
        self._last_known: dict[str, list[str]] = {}

    async def __call__(self, host: str) -> list[str]:
        if host == "localhost":
            return ["127.0.0.1", "::1"]
        listed = _listed(self._table(), host) or _listed(_system_hosts(host), host)
        if listed:
            return listed
        asking = Deferred.fromCoroutine(self._look_up(host))
        if host not in self._last_known:
            await asking
        elif not asking.called:
            # Whoever would tell us may be down while the host itself is not.
            waiting: Deferred[None] = deferLater(self._reactor, _SECONDS_FOR_A_NEWER_ADDRESS)
            await DeferredList([asking, waiting], fireOnOneCallback=True, consumeErrors=True)
        return self._last_known.get(host, [])

    async def _look_up(self, host: str) -> None:
        name = names.to_wire(host)
        asking = [self._ask(Request.ask(name, rdtype)) for rdtype in (codes.A, codes.AAAA)]
        found = [packed for answer in asking for packed in (await answer).addresses()]
        if found:
            self._last_known[host] = list(map(address_text, found))


def _listed(table: Table, host: str) -> list[str]:
    entries = table.find(host, datetime.date.today().toordinal())
    return [address_text(entry.address) for entry in entries if not entry.blocks]


def _system_hosts(host: str) -> Table:
    try:
        lines = system.HOSTS_FILE.read_bytes().lower().splitlines()
    except OSError:
        return Table()
    wanted = host.encode()  # the file may hold a whole block list: parse only what matters
    return Table([read_table(b"\n".join(line for line in lines if wanted in line), "")])
