"""The relay's parts in this process, on a fake clock, with a function for an upstream."""

import time

from twisted.internet.defer import Deferred, succeed
from twisted.internet.task import Clock

from dnsrelay import BlacklistResolver, CacheResolver, HostsResolver, RelayFactory
from dnsrelay.cache.store import CacheStore
from dnsrelay.history.journal import Journal
from dnsrelay.lists.compiling.compiler import compile_list
from dnsrelay.lists.compiling.index import ListIndex
from dnsrelay.lists.tables.compiler import read_table
from dnsrelay.lists.tables.table import Table
from dnsrelay.platform.clock import WatchedClock
from dnsrelay.policy.policy import Policy
from dnsrelay.policy.ruleset import RuleSet
from dnsrelay.policy.view import ActiveList
from dnsrelay.resolvers.base import Stage
from dnsrelay.server.dispatcher import Dispatcher, DispatchSettings
from dnsrelay.wire.render import Channel
from support.messages import query, read, reply_to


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


class FakeUpstream(Stage):
    def __init__(self):
        super().__init__()
        self.asked = []
        self.says("@ 600 A 198.51.100.7")

    def says(self, *answer, **rest):
        self.behave = lambda request: reply_to(request, *answer, **rest)

    def resolve(self, request, rest):
        return self.ask(request)

    def ask(self, request):
        self.asked.append(request)
        reply = self.behave(request)
        return reply if isinstance(reply, Deferred) else succeed(reply)


class Bench:
    def __init__(self, policy=None, cache=None, blocking=None, stages=(), validator=None, **setup):
        self.clock = Clock()
        self.upstream = FakeUpstream()
        self.store = CacheStore()
        self.policy = policy or policy_of()
        stages = [
            BlacklistResolver(lambda: self.policy, **(blocking or {})),
            *stages,
            HostsResolver(lambda: self.policy, blocks=False),
            CacheResolver(reactor=self.clock, _store=self.store, **(cache or {})),
            *([validator(self.clock)] if validator else []),
            self.upstream,
        ]
        self.journal = Journal(self.clock)
        self.setup = DispatchSettings(
            RelayFactory(stages), lambda client: self.policy.view(client), **setup
        )
        self.dispatcher = Dispatcher(self.setup, self.journal, self.clock.seconds)
        self.packet_cache_hits = 0

    def send(self, packet, client="127.0.0.1", channel=Channel.DATAGRAM):
        """A list that has the reply, or will have."""
        sent = []
        (at_once,) = self.dispatcher.serve([packet], [client], lambda index: sent.append, channel)
        self.packet_cache_hits += at_once is not None
        return [at_once] if at_once else sent

    def ask(self, name="www.example.org", rdtype="A", client="127.0.0.1", tcp=False, **options):
        channel = Channel.STREAM if tcp else Channel.DATAGRAM
        (wire,) = self.send(query(name, rdtype, **options).to_wire(), client, channel)
        return read(wire)
