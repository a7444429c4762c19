"""Service discovery: your own resolver answers for .service, and the relay does the rest.

Run it as: python discovery.py PORT UPSTREAM
Then try:  dig @127.0.0.1 -p PORT web.service
"""

import sys
from typing import Any

from twisted.internet import task
from twisted.internet.defer import Deferred
from twisted.names import dns, error

from dnsrelay import RelayService

Records = list[dns.RRHeader]


class Registry:
    """A resolver needs only the `query` method. It may return a result or a Deferred."""

    def __init__(self) -> None:
        self.services: dict[bytes, list[str]] = {}

    def query(self, query: dns.Query, timeout: object = None) -> tuple[Records, Records, Records]:
        name = query.name.name.lower()
        if not name.endswith(b".service"):
            raise error.DomainError(name)  # the next resolver is asked
        if name not in self.services:
            raise error.AuthoritativeDomainError(name)  # the client gets NXDOMAIN
        record_class: Any = dns.Record_A  # Twisted's class has no annotations
        addresses = self.services[name] if query.type == dns.A else []
        return [dns.RRHeader(name, ttl=5, payload=record_class(one)) for one in addresses], [], []


async def main(reactor: Any, port: str, upstream: str) -> None:
    registry = Registry()
    relay = RelayService(port=int(port), upstream=upstream, resolvers=[registry])
    relay.startService()
    reactor.addSystemEventTrigger("before", "shutdown", relay.stopService)

    registry.services[b"web.service"] = ["10.0.0.11", "10.0.0.12"]  # applies from the next query
    await Deferred()  # run until Ctrl-C


if __name__ == "__main__":
    task.react(main, sys.argv[1:])
