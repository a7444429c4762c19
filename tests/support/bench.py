"""The relay's parts in this process, on a fake clock, with a function for an upstream."""

import time
from contextlib import nullcontext

from twisted.internet.defer import Deferred, succeed
from twisted.internet.task import Clock

from dnsrelay import RelayFactory, chain
from dnsrelay.cache.store import CacheStore
from dnsrelay.config.settings import Settings
from dnsrelay.devices.leases import Leases
from dnsrelay.history.journal import Journal
from dnsrelay.lists.compiling.compiler import compile_list
from dnsrelay.lists.compiling.index import ListIndex
from dnsrelay.lists.tables.compiler import read_table
from dnsrelay.lists.tables.table import Table
from dnsrelay.net import batch
from dnsrelay.platform.clock import WatchedClock
from dnsrelay.policy.policy import Policy
from dnsrelay.policy.ruleset import RuleSet
from dnsrelay.policy.view import ActiveList
from dnsrelay.server.dispatcher import Dispatcher, DispatchSettings
from dnsrelay.upstream.address import UpstreamAddress
from dnsrelay.upstream.forwarder import Forwarder
from dnsrelay.upstream.health import Upstream
from dnsrelay.upstream.routes import Route, Routes
from dnsrelay.wire.render import Channel
from support.messages import query, read, reply_to

DISPATCH_KEYS = {"access", "balance", "debug", "validates", "identify"}


def index_of(text, source="list.txt"):
    return ListIndex(compile_list(text.encode()), source)


def policy_of(table="", blacklist=None, allowlist=None, now=None, commands=(), **more):
    given = [(blacklist, "list.txt", False), (allowlist, "allow.txt", True)]
    lists = [ActiveList(index_of(text, name), allows) for text, name, allows in given if text]
    tables = Table([read_table(table.encode(), "table.txt")])
    return Policy(
        tables, lists, time.time() if now is None else now, commands=RuleSet(commands), **more
    )


class SettableClock(Clock):
    """Time passes with `advance`. `set_by` moves the time of day alone, as a time server does."""

    offset = 0

    def set_by(self, seconds):
        self.offset += seconds

    def time_of_day(self):
        return self.seconds() + self.offset

    def watched(self):
        return WatchedClock(self.time_of_day, self.seconds)


class FakeUpstream(Forwarder):
    """A Forwarder whose answers come from the function `behave`."""

    def __init__(self, clock, zones=()):
        server = Upstream(UpstreamAddress.parse("192.0.2.53"), transport=None)
        forwards = [Route(zone, [server]) for zone in zones]
        super().__init__(clock, Routes(Route("", [server]), forwards))
        self.asked = []
        self.says("@ 600 A 198.51.100.7")

    def says(self, *answer, **rest):
        self.behave = lambda request: reply_to(request, *answer, **rest)

    def upstreams_for(self, request):
        return []  # so that the validator sends no probes and asks for no second opinion

    def ask(self, request):
        self.asked.append(request)
        reply = self.behave(request)
        return reply if isinstance(reply, Deferred) else succeed(reply)


class Bench:
    """The dispatcher and the real chain. Keywords are fields of DispatchSettings or of Settings."""

    in_batch = False  # the `batch_mode` fixture runs the stages' tests both ways

    def __init__(self, policy=None, now=time.time, forwarded=(), **keywords):
        setup = {key: keywords.pop(key) for key in DISPATCH_KEYS & keywords.keys()}
        self.clock = Clock()
        self.upstream = FakeUpstream(self.clock, forwarded)
        self.store = CacheStore()
        self.policy = policy or policy_of()
        self.stages = stages = chain.stages(
            Settings(**keywords),
            lambda: self.policy,
            self.store,
            self.upstream,
            Leases,
            self.clock,
            now=now,
        )
        self.journal = Journal(self.clock)
        self.setup = DispatchSettings(
            RelayFactory(stages), lambda client: self.policy.view(client), **setup
        )
        self.dispatcher = Dispatcher(self.setup, self.journal, self.clock.seconds)
        self.packet_cache_hits = 0

    def send(self, packet, client="127.0.0.1", channel=Channel.DATAGRAM):
        """Return a list that holds the reply, or that will get it later."""
        sent = []
        with batch.CURRENT if self.in_batch else nullcontext():
            (at_once,) = self.dispatcher.serve([packet], [client], lambda _: sent.append, channel)
        self.packet_cache_hits += at_once is not None
        return [at_once] if at_once else sent

    def ask(self, name="www.example.org", rdtype="A", client="127.0.0.1", tcp=False, **options):
        channel = Channel.STREAM if tcp else Channel.DATAGRAM
        (wire,) = self.send(query(name, rdtype, **options).to_wire(), client, channel)
        return read(wire)
