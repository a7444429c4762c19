"""The addresses that a host has without anyone being asked."""

import datetime

from dnsrelay.lists.table import Table
from dnsrelay.lists.tablecompiler import read_table
from dnsrelay.platform import system
from dnsrelay.wire.addresses import address_text


def local_addresses(table: Table, host: str) -> list[str]:
    """From the relay's table, or else from the system's hosts file."""
    return _listed(table, host) or _listed(_system_hosts(host), host)


def _listed(table: Table, host: str) -> list[str]:
    entries = table.find(host, datetime.date.today().toordinal())
    return [address_text(entry.address) for entry in entries if any(entry.address)]


def _system_hosts(host: str) -> Table:
    try:
        lines = system.HOSTS_FILE.read_bytes().lower().splitlines()
    except OSError:
        return Table()
    wanted = host.encode()  # the file may hold a whole block list: parse only what matters
    return Table([read_table(b"\n".join(line for line in lines if wanted in line), "")])
