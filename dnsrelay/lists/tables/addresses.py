"""Looking up a host's addresses without sending a query."""

import datetime

from dnsrelay.addresses import address_text
from dnsrelay.lists.tables.table import Table


def local_addresses(table: Table, host: str) -> list[str]:
    """Look the host up in the relay's table. `AddressFinder` tries the system's hosts file next."""
    entries = table.find(host, datetime.date.today().toordinal())
    return [address_text(entry.address) for entry in entries if any(entry.address)]
