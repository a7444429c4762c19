"""The addresses that a host has without anyone being asked."""

import datetime

from dnsrelay.addresses import address_text
from dnsrelay.lists.tables.table import Table


def local_addresses(table: Table, host: str) -> list[str]:
    """From the relay's table. An AddressFinder looks in the system's hosts file next."""
    entries = table.find(host, datetime.date.today().toordinal())
    return [address_text(entry.address) for entry in entries if any(entry.address)]
