"""Finding the address of an upstream's or a list's host, when the system would ask this relay."""

import datetime
from collections.abc import Callable

from twisted.internet.defer import Deferred, gatherResults

from dnsrelay.platform import system
from dnsrelay.rules.table import Table, read_table
from dnsrelay.wire import codes, names
from dnsrelay.wire.reply import Reply, address_text
from dnsrelay.wire.request import Request


class AddressFinder:
    """Looks in the relay's table, then in the system's hosts file, then asks."""

    def __init__(
        self, ask: Callable[[Request], Deferred[Reply]], table: Callable[[], Table] = Table
    ) -> None:
        self._ask = ask
        self._table = table
        self._last_known: dict[str, list[str]] = {}

    async def __call__(self, host: str) -> list[str]:
        if host == "localhost":
            return ["127.0.0.1", "::1"]
        listed = _listed(self._table(), host) or _listed(_system_hosts(host), host)
        if listed:
            return listed
        name = names.to_wire(host)
        asking = [self._ask(Request.ask(name, rdtype)) for rdtype in (codes.A, codes.AAAA)]
        replies = await gatherResults(asking)
        found = [address_text(packed) for reply in replies for packed in reply.addresses()]
        if found:
            self._last_known[host] = found
        return self._last_known.get(host, [])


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
