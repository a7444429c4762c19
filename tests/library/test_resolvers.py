import subprocess
import sys

import pytest
import pytest_twisted
from twisted.internet import defer, reactor
from twisted.internet.error import DNSLookupError
from twisted.internet.interfaces import IResolver
from twisted.internet.task import Clock, deferLater
from twisted.names import dns, error, hosts
from twisted.names.resolve import ResolverChain
from zope.interface.verify import verifyObject

import dnsrelay
from dnsrelay import BlacklistResolver, CacheResolver, HostsResolver, UpstreamResolver
from support.messages import response


def test_importing_starts_nothing():
    script = (
        "import sys, threading; from dnsrelay import *;"
        "print('twisted.internet.reactor' in sys.modules, threading.active_count())"
    )
    assert subprocess.check_output([sys.executable, "-c", script]).split() == [b"False", b"1"]


@pytest_twisted.ensureDeferred
async def test_in_a_stock_chain(write, upstream):
    upstream.behave = lambda q: response(q, "@ 60 MX 5 mail.example.org.", r"@ 60 TYPE999 \# 1 07")
    resolvers = [
        BlacklistResolver.from_files(write("b", "ads.example.org")),
        HostsResolver.from_files(write("t", "0.0.0.0 bad.example.org\n10.0.0.1 nas.example.org")),
        CacheResolver(),
        UpstreamResolver(servers=[("127.0.0.1", upstream.port)]),
    ]
    assert all(verifyObject(IResolver, resolver) for resolver in resolvers)
    chain = ResolverChain(resolvers)
    assert await chain.getHostByName("nas.example.org") == "10.0.0.1"
    (mx, unknown), _, _ = await chain.lookupMailExchange("example.org")
    assert (mx.payload.name.name, unknown.payload.data) == (b"mail.example.org", b"\7")
    for name in ("ads.example.org", "bad.example.org"):
        with pytest.raises(error.AuthoritativeDomainError):
            await chain.lookupAddress(name)
    assert len(upstream.heard) == 1


@pytest_twisted.ensureDeferred
async def test_hits_stored_again_by_a_stock_factory_lose_no_time():
    clock = Clock()
    cache, question = CacheResolver(reactor=clock), dns.Query(b"example.org")
    record = dns.RRHeader(b"example.org", ttl=100, payload=dns.Record_A("10.0.0.1"))
    cache.cacheResult(question, ([record], [], []))
    for _ in range(100):
        clock.advance(0.25)
        cache.cacheResult(question, await cache.query(question))
    assert (await cache.query(question))[0][0].ttl == 75


def test_a_missing_file(tmp_path):
    with pytest.raises(OSError, match="absent.txt"):
        HostsResolver.from_files(tmp_path / "absent.txt")


@pytest.fixture
def resolver(upstream):
    resolver = UpstreamResolver(servers=[upstream.spec])
    yield resolver
    resolver.close()


@pytest_twisted.ensureDeferred
async def test_our_chain_does_what_the_relays_does(write, upstream, resolver):
    chain = dnsrelay.ResolverChain(
        [
            BlacklistResolver.from_files(write("b", "tracker.org")),
            HostsResolver.from_files(write("t", "10.0.0.1 nas.org")),
            hosts.Resolver(str(write("h", "10.0.0.2 tv.org")).encode()),
            CacheResolver(),
            resolver,
        ]
    )
    assert verifyObject(IResolver, chain) and await chain.getHostByName("tv.org") == "10.0.0.2"
    upstream.behave = lambda q: response(q, "@ 60 CNAME nas.org.", "nas.org. 60 A 192.0.2.1")
    assert [await chain.getHostByName("files.org") for _ in range(2)] == ["10.0.0.1"] * 2
    upstream.behave = lambda q: response(q, "@ 60 CNAME tracker.org.", "tracker.org. 6 A 192.0.2.1")
    with pytest.raises(error.AuthoritativeDomainError):
        await chain.lookupAddress("shop.org")
    with pytest.raises(DNSLookupError):
        await chain.getHostByName("shop.org")
    assert [heard.name for heard in upstream.heard] == ["files.org", "shop.org"]


@pytest_twisted.ensureDeferred
async def test_a_host_is_found_by_its_addresses(upstream, resolver):
    upstream.behave = lambda q: response(q, *["@ 60 AAAA 2001:db8::1"] * (len(upstream.heard) > 1))
    assert await resolver.getHostByName("example.org") == "2001:db8::1"
    assert [heard.message.question[0].rdtype.name for heard in upstream.heard] == ["A", "AAAA"]


@pytest.mark.parametrize("method", ["lookupAddress", "getHostByName"])
@pytest_twisted.ensureDeferred
async def test_a_timeout_ends_the_asking(upstream, resolver, method):
    upstream.behave = lambda question: None
    chain = dnsrelay.ResolverChain([CacheResolver(), resolver])
    with pytest.raises(defer.TimeoutError):
        await getattr(chain, method)("example.org", timeout=(0.1, 0.1))
    await deferLater(reactor, 1)
    assert len(upstream.heard) == 1


@pytest_twisted.ensureDeferred
async def test_inherited_methods_keep_to_the_servers_transport(upstream, resolver):
    questions = [dns.Query(b"example.org")]
    encrypted = UpstreamResolver(servers=[f"tls://{upstream.spec}"])
    for method in (encrypted.queryUDP, encrypted.queryTCP):
        with pytest.raises(defer.TimeoutError):
            await method(questions, timeout=0.3)
    with pytest.raises(error.DNSQueryRefusedError):
        await encrypted.lookupZone("example.org")
    encrypted.close()
    assert not upstream.heard
    message = await resolver.queryUDP(questions)
    assert (message.queries, message.answers[0].payload.dottedQuad()) == (questions, "198.51.100.7")
