"""A real DNS server for each test of a suite, with records that the test chooses.

Run it as: trial dns_fixture.py
"""

from typing import Any

from twisted.names import client, error
from twisted.trial.unittest import TestCase

from dnsrelay import HostsResolver, RelayService


class MailTests(TestCase):
    def setUp(self) -> None:
        self.records = HostsResolver.from_lines(["shop.test MX 10 mail.shop.test"])
        # The test zone is answered from the records alone. Nothing listens at that upstream.
        relay = RelayService(
            port=0, resolvers=[self.records], local_zone="test", upstream="127.0.0.1:9"
        )
        relay.startService()
        self.addCleanup(relay.stopService)

        self.asked: list[str] = []
        relay.observe(lambda query: self.asked.append(f"{query.name} {query.type}"))
        client_class: Any = client.Resolver  # Twisted's class has no annotations
        self.client = client_class(servers=[("127.0.0.1", relay.port)])

    async def test_the_mail_server_is_found(self) -> None:
        answers, _, _ = await self.client.lookupMailExchange("shop.test")
        assert answers[0].payload.name.name == b"mail.shop.test"
        assert self.asked == ["shop.test MX"]

    async def test_a_domain_that_has_gone(self) -> None:
        self.records.remove("shop.test")
        try:
            await self.client.lookupMailExchange("shop.test")
        except error.DNSNameError:
            return
        raise AssertionError("the domain is still there")
