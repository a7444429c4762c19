import socket
from collections import Counter

import pytest
import pytest_twisted
from twisted.internet.defer import gatherResults

from dnsrelay import UpstreamResolver
from dnsrelay.addresses import address_text
from dnsrelay.upstream.address import UpstreamAddress
from support.machine import missing
from support.messages import query, request, response, wire_of
from support.peers import ordinary


@pytest.fixture
def ask(upstream):
    resolver = UpstreamResolver(servers=[("127.0.0.1", upstream.port)])
    yield lambda *question: resolver.resolve(request(*question), None)
    resolver.close()


@pytest_twisted.ensureDeferred
async def test_ids_and_ports_vary(ask, upstream):
    await gatherResults([ask(f"n{number}.example.org") for number in range(130)])
    ports = Counter(heard.port for heard in upstream.heard)
    ids = [heard.message.id for heard in upstream.heard]
    assert len(ports) >= 5 and max(ports.values()) <= 32
    assert len(set(ids)) > 120 and max(ids) - min(ids) > 40_000


@pytest_twisted.ensureDeferred
async def test_only_the_matching_reply_counts(ask, upstream):
    def forged(question, name="www.example.org", rdtype="A", shift=0):
        other = query(name, rdtype, id=question.id ^ shift)
        return wire_of(response(other, "@ 60 A 203.0.113.66"))

    def behave(question):
        with socket.socket(type=socket.SOCK_DGRAM) as stranger:
            stranger.sendto(forged(question), ("127.0.0.1", upstream.heard[-1].port))
        wrong = [
            forged(question, shift=1),
            forged(question, name="other.example.org"),
            forged(question, rdtype="AAAA"),
            question.to_wire(),
            b"x",
        ]
        return [*wrong, ordinary(question), forged(question)]

    upstream.behave = behave
    assert list(map(address_text, (await ask()).addresses())) == ["198.51.100.7"]


@pytest_twisted.ensureDeferred
async def test_a_truncated_reply_is_fetched_over_tcp(ask, upstream):
    upstream.behave = lambda q: response(q, *(f"@ 60 TXT {n:0200}" for n in range(200)))
    assert (await ask("www.example.org", "TXT")).answer_count == 200
    assert [heard.over_tcp for heard in upstream.heard] == [False, True]


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
@pytest.mark.parametrize("cut", [512, 33 + 16 * 20], ids=["in a record", "between records"])
@pytest_twisted.ensureDeferred
async def test_a_reply_that_is_cut_without_tc_is_fetched_over_tcp(upstream, host, cut):
    def behave(question):
        wire = wire_of(response(question, *(f"@ 60 A 192.0.2.{n}" for n in range(40))))
        return wire if upstream.heard[-1].over_tcp else wire[:cut]

    upstream.behave = behave
    resolver = UpstreamResolver(servers=[f"{host}:{upstream.port}"])
    reply = await resolver.resolve(request(), None)
    resolver.close()
    assert reply.answer_count == 40


@pytest_twisted.ensureDeferred
async def test_with_no_tcp_a_malformed_reply_is_followed_by_a_plain_query(ask, upstream):
    upstream.behave = lambda q: wire_of(ordinary(q))[:-13] if q.edns == 0 else ordinary(q)
    upstream.close_tcp()
    assert (await ask()).answer_count == 1


@pytest_twisted.ensureDeferred
async def test_a_bare_formerr_is_followed_by_a_plain_query(ask, upstream):
    upstream.behave = lambda q: (
        q.id.to_bytes(2) + b"\x81\1" + bytes(8) if q.edns == 0 else ordinary(q)
    )
    assert (await ask()).answer_count == 1


@pytest.mark.parametrize(
    "typed, shown",
    [
        ("192.0.2.1", "192.0.2.1:53"),
        ("2001:db8::1", "[2001:db8::1]:53"),
        ("[::1]:5300", "[::1]:5300"),
        ("fe80::1%eth0", "[fe80::1%eth0]:53"),
        ("Router.lan", "router.lan:53"),
        ("tls://[fe80::1%25Wi-Fi]", "tls://[fe80::1%Wi-Fi]:853"),
        ("https://a.org/q{?dns}", "https://a.org:443/q"),
        ("https://a.org/q?key=1{&dns}", "https://a.org:443/q?key=1"),
        ("TCP://192.0.2.1", "tcp://192.0.2.1:53"),
        ("tls://192.0.2.1#DNS.example.org", "tls://192.0.2.1:853#dns.example.org"),
        ("https://dns.example.org", "https://dns.example.org:443/dns-query"),
    ],
)
def test_specs(typed, shown):
    assert str(UpstreamAddress.parse(typed)) == shown
    assert UpstreamAddress.parse(shown) == UpstreamAddress.parse(typed)


@pytest.mark.parametrize(
    "typed", ["", "a b", "1.2.3", "1.2.3.4:99999", "quic://1.2.3.4", "1.2.3.4#53"]
)
def test_bad_specs(typed):
    with pytest.raises(ValueError, match="is not an upstream"):
        UpstreamAddress.parse(typed)


@pytest_twisted.ensureDeferred
async def test_an_upstream_with_no_tcp_is_not_down(ask, upstream, logged):
    upstream.behave = lambda q: response(q, *(f"@ 60 TXT {n:0200}" for n in range(20)))
    upstream.close_tcp()
    assert (await ask("www.example.org", "TXT")).rcode == 2 and not logged


def header(question, flags):
    return question.id.to_bytes(2) + flags.to_bytes(2) + bytes(8)


@pytest.mark.parametrize("scheme", ["udp", "tcp"])
@pytest.mark.parametrize("flags, word", [(0x8105, "REFUSED"), (0x8102, "SERVFAIL")])
@pytest_twisted.ensureDeferred
async def test_a_bare_failure_is_heard_without_a_second_try(upstream, scheme, flags, word):
    upstream.behave = lambda q: header(q, flags)
    resolver = UpstreamResolver(servers=[f"{scheme}://{upstream.spec}"])
    reply = await resolver.resolve(request(), None)
    resolver.close()
    assert (reply.rcode, upstream.count("www.example.org")) == (2, 1) and word in reply.reason


@pytest.mark.parametrize("flags", [0x8105, 0x8180, 0x8183])
@pytest_twisted.ensureDeferred
async def test_a_bare_header_does_not_displace_the_real_answer(ask, upstream, flags):
    upstream.behave = lambda q: [header(q, flags), ordinary(q)]
    assert (await ask()).answer_count == 1


@pytest_twisted.ensureDeferred
async def test_a_bare_truncation_leads_to_tcp(ask, upstream):
    upstream.behave = lambda q: ordinary(q) if upstream.heard[-1].over_tcp else header(q, 0x8380)
    assert (await ask()).answer_count == 1


@pytest.mark.parametrize("first", ["closed", "silent"])
def test_a_udp_upstream_by_name_with_a_bad_first_address(relays, upstream, write, first):
    table = write("table.txt", "127.0.0.2 dns.example.net\n127.0.0.1 dns.example.net")
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        if first == "silent":
            try:
                silent.bind(("127.0.0.2", upstream.port))
            except OSError:  # as on macOS and under Wine
                missing("a second loopback address")
        relay = relays("--hosts", table, "--upstream", f"dns.example.net:{upstream.port}")
        assert all(relay.ask(f"n{number}.example.org").answer for number in range(4))
        if first == "silent":
            silent.settimeout(0.1)
            assert b"\2n0" in silent.recv(512)
            with pytest.raises(TimeoutError):
                silent.recv(512)


def test_an_upstream_whose_name_is_not_found(relays, upstream):
    upstream.behave = lambda q: response(q, rcode="NXDOMAIN")
    relay = relays("--forward", "corp.org=dns.example.net")
    assert relay.ask("a.corp.org").rcode() == 2
    relay.says("found no address for dns.example.net")
