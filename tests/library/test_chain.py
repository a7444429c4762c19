"""ResolverChain, and the upstreams that a program puts into one."""

import ssl
from dataclasses import dataclass, field

import pytest
import pytest_twisted
from twisted.internet import reactor
from twisted.internet.address import IPv4Address, IPv6Address
from twisted.internet.defer import Deferred, TimeoutError
from twisted.internet.interfaces import IHostnameResolver
from twisted.internet.task import deferLater
from twisted.names import error
from zope.interface.verify import verifyObject

from dnsrelay import (
    BlacklistResolver,
    CacheResolver,
    DnssecResolver,
    HostsResolver,
    ResolverChain,
    UpstreamResolver,
)
from dnsrelay.resolvers import upstream as upstream_module
from dnsrelay.upstream.address import UpstreamAddress
from support.machine import unused_port
from support.messages import response


@pytest.fixture
def asking():
    made = []

    def make(*arguments, **options):
        made.append(UpstreamResolver(*arguments, **options))
        return made[-1]

    yield make
    for resolver in made:
        resolver.close()


class Receiver:
    def __init__(self):
        self.addresses, self.done = [], Deferred()

    def resolutionBegan(self, resolution):
        self.resolution = resolution

    def addressResolved(self, address):
        self.addresses.append(address)

    def resolutionComplete(self):
        self.done.callback(self.addresses)


async def hosts_of(chain, name, **options):
    receiver = Receiver()
    assert chain.resolveHostName(receiver, name, **options) is receiver.resolution
    return [address.host for address in await receiver.done]


@pytest_twisted.ensureDeferred
async def test_every_address_of_a_host_is_found():
    lines = ["10.0.0.1 bücher.org", "10.0.0.2 bücher.org", "fd00::1 bücher.org", "0.0.0.0 ads.org"]
    chain = ResolverChain([HostsResolver.from_lines([*lines, "www.org CNAME xn--bcher-kva.org."])])
    assert verifyObject(IHostnameResolver, chain)
    for name in ("bücher.org", "www.org"):
        assert await hosts_of(chain, name) == ["10.0.0.1", "fd00::1", "10.0.0.2"]
    receiver = Receiver()
    chain.resolveHostName(receiver, "www.org", 443, [IPv6Address], "UDP")
    assert receiver.addresses == [IPv6Address("UDP", "fd00::1", 443)]
    for name in ("ads.org", "absent.org", "a..b", "x" * 300):
        assert await hosts_of(chain, name) == []
    assert await hosts_of(chain, "::1") == ["::1"]
    assert await hosts_of(chain, "::1", addressTypes=[IPv4Address]) == []
    assert await hosts_of(ResolverChain([]), "localhost") == ["127.0.0.1", "::1"]


def test_a_cancelled_resolution_completes_with_nothing(asking, upstream):
    upstream.behave = lambda question: None
    receiver = Receiver()
    ResolverChain([asking([upstream.spec])]).resolveHostName(receiver, "example.org").cancel()
    assert receiver.done.called and receiver.addresses == []


NESTINGS = [
    lambda b, h, c, u: [b, h, c, u],
    lambda b, h, c, u: [ResolverChain([b]), ResolverChain([h, ResolverChain([c, u])])],
    lambda b, h, c, u: [ResolverChain([b, h]), c, ResolverChain([u])],
]


@pytest.mark.parametrize("nest", NESTINGS)
@pytest_twisted.ensureDeferred
async def test_a_nested_chain_behaves_like_its_parts(asking, upstream, servers, nest):
    office = servers()
    office.behave = lambda q: response(q, "@ 60 CNAME public.org.")
    blacklist = BlacklistResolver.from_lines(["tracker.org"])
    hosts = HostsResolver.from_lines(["alias.org CNAME tracker.org.", "www.org CNAME public.org."])
    forwarding = asking([upstream.spec], forward={"corp.example": [office.spec]})
    chain = ResolverChain(nest(blacklist, hosts, CacheResolver(), forwarding))
    for name in ("www.org", "dc.corp.example"):
        assert await chain.getHostByName(name) == "198.51.100.7"
    with pytest.raises(error.AuthoritativeDomainError):
        await chain.lookupAddress("alias.org")
    assert (upstream.count("public.org"), office.count("dc.corp.example")) == (1, 1)


@pytest_twisted.ensureDeferred
async def test_a_change_to_the_list_of_resolvers_takes_effect():
    inner = ResolverChain([HostsResolver.from_lines(["10.0.0.1 a.org"])])
    chain = ResolverChain([inner])
    assert await hosts_of(chain, "a.org") == ["10.0.0.1"]
    inner.resolvers.insert(0, HostsResolver.from_lines(["10.0.0.2 a.org"]))
    assert await hosts_of(chain, "a.org") == ["10.0.0.2"]
    with pytest.raises(TypeError, match="not a resolver"):
        chain.resolvers.insert(0, "8.8.8.8")
    assert chain.resolvers == [inner]
    chain.resolvers = []
    assert await hosts_of(chain, "a.org") == []


@pytest_twisted.ensureDeferred
async def test_a_fallback_and_a_ca_file(asking, servers, certificates):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificates.pem("127.0.0.1"))
    fallback = f"tls://{servers(context).spec}"
    dead = ("127.0.0.1", unused_port())
    resolver = asking(dead, fallback=[fallback], ca_file=certificates.ca_file)
    assert await resolver.getHostByName("example.org") == "198.51.100.7"
    with pytest.raises(error.DNSServerError):
        await asking(fallback).lookupAddress("example.org")


@pytest_twisted.ensureDeferred
async def test_with_no_servers_the_systems_are_asked(asking, upstream, monkeypatch):
    monkeypatch.setattr(
        upstream_module, "system_upstreams", lambda: [UpstreamAddress.parse(upstream.spec)]
    )
    assert await asking().getHostByName("example.org") == "198.51.100.7"


@pytest_twisted.ensureDeferred
async def test_a_validator_takes_the_upstreams_place(asking, world, upstream, write):
    anchor = write("anchor", world.ds["."])

    def forging(question):
        reply = world.answer(question)
        if question.question[0].to_text() == "shop.walked.org. IN A":
            reply.answer[:1] = response(question, "@ 60 A 203.0.113.66").answer
        return reply

    def chain(**options):
        validator = DnssecResolver(asking([upstream.spec]), [anchor], **options)
        return ResolverChain([CacheResolver(), validator])

    upstream.behave = world.answer
    assert await hosts_of(chain(), "shop.walked.org") not in ([], ["203.0.113.66"])
    upstream.behave = forging
    with pytest.raises(error.DNSServerError):
        await chain().lookupAddress("shop.walked.org")
    assert await chain(skip=["walked.org"]).getHostByName("shop.walked.org") == "203.0.113.66"


def test_making_a_validator_leaves_the_reactor_alone(asking):
    before = set(reactor.getDelayedCalls())
    DnssecResolver(asking(["127.0.0.1:9"]))
    assert set(reactor.getDelayedCalls()) == before


@dataclass
class Fixed:
    result: object = ([], [], [])
    asked: list = field(default_factory=list)

    def query(self, query, timeout=None):
        self.asked.append(query)
        return self.result


def test_a_resolver_can_be_replaced_by_an_equal_one():
    chain = ResolverChain([Fixed()])
    chain.resolvers[0] = new = Fixed()
    chain.lookupAddress("a.org")
    assert len(new.asked) == 1


@pytest.mark.parametrize("result", [None, [], "10.0.0.1", (["10.0.0.1"], [], [])])
@pytest_twisted.ensureDeferred
async def test_a_malformed_result_names_its_resolver(result):
    with pytest.raises(TypeError, match=r"Fixed\.query gave .* three lists of dns\.RRHeader"):
        await ResolverChain([Fixed(result)]).lookupAddress("a.org")


@pytest_twisted.ensureDeferred
async def test_closing_the_upstream_ends_a_validators_probes(asking, upstream):
    upstream.behave = lambda question: None
    resolver, before = asking([upstream.spec]), set(reactor.getReaders())
    with pytest.raises(TimeoutError):
        await DnssecResolver(resolver).lookupAddress("www.example.org", timeout=0.1)
    resolver.close()
    await deferLater(reactor, 0)
    assert set(reactor.getReaders()) <= before
