"""Subclasses of RelayFactory, behind Twisted's protocols and behind the relay's own listeners."""

import http.client
import shutil
import socket
import ssl
import subprocess
from types import SimpleNamespace

import dns.flags
import dns.message
import dns.opcode
import dns.query
import pytest
import pytest_twisted
from twisted.internet import reactor
from twisted.internet.defer import maybeDeferred
from twisted.internet.task import deferLater
from twisted.internet.threads import deferToThread
from twisted.names import dns as twisted_dns
from twisted.names import error, server

from dnsrelay import (
    BlacklistResolver,
    CacheResolver,
    HostsResolver,
    RelayFactory,
    RelayService,
    UpstreamResolver,
)
from support.machine import unused_port
from support.messages import SOA, data, errors, query, read, response, status

HOOKS = ["messageReceived", "allowQuery", "handleQuery", "gotResolverResponse", "gotResolverError"]
HOOKS += ["handleInverseQuery", "handleStatus", "handleNotify", "handleOther", "sendReply"]
HOOKS += ["buildProtocol", "connectionMade", "connectionLost"]


def spying(base, calls):
    def spy(name):
        def method(self, *arguments):
            calls.append((name, *[type(argument).__name__ for argument in arguments]))
            return getattr(base, name)(self, *arguments)

        return method

    return type("Spy", (base,), {name: spy(name) for name in HOOKS})


def exchange(port, wire, tcp, timeout=8):
    with socket.socket(type=socket.SOCK_STREAM if tcp else socket.SOCK_DGRAM) as sock:
        sock.settimeout(timeout)
        sock.connect(("127.0.0.1", port))
        sock.send(len(wire).to_bytes(2) * tcp + wire)
        if not tcp:
            return sock.recv(65535)
        with sock.makefile("rb") as stream:
            return stream.read(int.from_bytes(stream.read(2)))


class Server(SimpleNamespace):
    def send(self, message, tcp=False, **options):
        return deferToThread(exchange, self.port, message.to_wire(), tcp, **options)

    async def ask(self, name="www.example.org", rdtype="A", tcp=False, **options):
        return read(await self.send(query(name, rdtype, **options), tcp))


@pytest_twisted.async_yield_fixture()
async def serve_behind(upstream):
    stops = []

    def serve(listeners, factory_class, **settings):
        ours = [
            BlacklistResolver.from_lines(["ads.org"]),
            HostsResolver.from_lines(["10.0.0.1 nas.org"]),
        ]
        if listeners == "ours":
            settings |= {"port": 0, "upstream": upstream.spec, "balance": "off"}
            relay = RelayService(resolvers=ours, factory=factory_class, **settings)
            relay.startService()
            stops.append(relay.stopService)
            return Server(port=relay.port, relay=relay)
        client, port = UpstreamResolver([upstream.spec]), unused_port()
        factory = factory_class(ours, [CacheResolver()], [client])
        udp = reactor.listenUDP(port, twisted_dns.DNSDatagramProtocol(factory), "127.0.0.1")
        tcp = reactor.listenTCP(port, factory, interface="127.0.0.1")
        stops.extend([udp.stopListening, tcp.stopListening, client.close])
        return Server(port=port)

    yield serve
    for stop in stops:
        await maybeDeferred(stop)


@pytest.fixture(params=["twisted's", "ours"])
def serve(request, serve_behind):
    return lambda factory_class: serve_behind(request.param, factory_class)


async def until(condition):
    for _ in range(500):
        if condition():
            return
        await deferLater(reactor, 0.01)
    raise AssertionError("it never happened")


@pytest.mark.parametrize("tcp", [False, True])
@pytest_twisted.ensureDeferred
async def test_the_calls_are_those_of_twisteds_own_factory(serve, serve_behind, tcp):
    async def calls_to(start, base):
        calls = []
        relay = start(spying(base, calls))
        questions = [query("nas.org"), query("ads.org"), query(), query()]
        for opcode in ("IQUERY", "STATUS", "NOTIFY", "UPDATE"):
            questions.append(query("example.org", "SOA"))
            questions[-1].set_opcode(dns.opcode.from_text(opcode))
        for question in questions:
            await relay.send(question, tcp)
            await until(lambda: calls[-1][0] == ("connectionLost" if tcp else "sendReply"))
        return calls

    stock = await calls_to(lambda cls: serve_behind("twisted's", cls), server.DNSServerFactory)
    assert {call[0] for call in stock} >= set(HOOKS[:10])
    assert await calls_to(serve, RelayFactory) == stock


ODD = ["@ 60 DNAME x.example.org.", r"@ 60 TYPE999 \# 1 07", r"a\.b.example.org. 60 A 10.0.0.1"]
BEHAVIOURS = {
    "odd.org": lambda q: response(q, *ODD),
    "large.org": lambda q: response(q, *[f"@ 60 TXT {n}{'x' * 200}" for n in range(9)]),
    "gone.org": lambda q: response(q, "@ 9 CNAME b.org.", authority=[SOA], rcode="NXDOMAIN"),
    "empty.org": lambda q: response(q, authority=[SOA]),
    "refused.org": lambda q: response(q, rcode="REFUSED"),
}


@pytest_twisted.ensureDeferred
async def test_overrides_that_change_nothing_change_no_byte(serve, upstream):
    def behave(question):
        name = question.question[0].name.to_text(True)
        reply = BEHAVIOURS.get(name, BEHAVIOURS["empty.org"])(question)
        reply.flags |= dns.flags.AD
        return reply

    upstream.behave = behave
    questions = [
        query(name.upper(), **options)
        for name in [*BEHAVIOURS, "ads.org", "nas.org"]
        for options in ({}, {"want_dnssec": True, "flags": dns.flags.CD})
    ]
    questions += [query(use_edns=1), query("example.org", "AXFR"), dns.message.Message()]
    questions.append(query())
    questions[-1].set_opcode(dns.opcode.NOTIFY)
    for tcp in (False, True):
        plain, hooked = serve(RelayFactory), serve(spying(RelayFactory, []))
        for question in questions:
            assert await hooked.send(question, tcp) == await plain.send(question, tcp), question


class Custom(RelayFactory):
    def allowQuery(self, message, protocol, address):
        peer = address or (protocol.transport.getPeer().host, protocol.transport.getPeer().port)
        assert peer[0] == "127.0.0.1" and peer[1] > 1024
        return message.queries[0].name.name != b"secret.org"

    def handleQuery(self, message, protocol, address):
        name = message.queries[0].name.name
        record = twisted_dns.RRHeader(name, ttl=5, payload=twisted_dns.Record_A("10.9.9.9"))
        if name == b"own.org":
            return self.gotResolverResponse(([record] * 200, [], []), protocol, message, address)
        if name == b"later.org":
            reply = twisted_dns.Message(message.id, answer=1)
            reply.queries, reply.answers = message.queries, [record]
            return reactor.callLater(
                0.01, lambda m=message: self.sendReply(protocol, reply, address)
            )
        if name == b"raw.org":
            message.answer, message.answers = 1, [record]
            return protocol.writeMessage(message, *[address] * bool(address))
        if name == b"old.org":
            message.queries, message.asked = [twisted_dns.Query(b"nas.org")], message.queries
        if name != b"dropped.org":
            return super().handleQuery(message, protocol, address)

    def gotResolverResponse(self, result, protocol, message, address):
        message.queries = getattr(message, "asked", message.queries)
        if message.queries[0].name.name == b"faulty.org":
            raise ZeroDivisionError
        if message.queries[0].name.name == b"unwanted.org":
            raise error.DNSQueryRefusedError
        super().gotResolverResponse(result, protocol, message, address)

    def sendReply(self, protocol, message, address):
        if message.queries[0].name.name == b"short.org":
            message.answers[0].ttl = 1
        super().sendReply(protocol, message, address)


@pytest.mark.parametrize("tcp", [False, True])
@pytest_twisted.ensureDeferred
async def test_what_overrides_commonly_do(serve, upstream, logged, tcp):
    relay = serve(Custom)

    def ask(name):
        return relay.ask(name, tcp=tcp, use_edns=0)

    refusal = await ask("secret.org")
    assert (status(refusal), refusal.edns, upstream.heard) == ("REFUSED", 0, [])
    own = await ask("own.org")
    assert (len(own.answer), bool(own.flags & dns.flags.TC)) == ((200, False) if tcp else (0, True))
    later = await ask("later.org")
    assert (data(later), later.edns) == (["10.9.9.9"], 0)
    assert data(await ask("raw.org")) == ["10.9.9.9"]
    renamed = await ask("old.org")
    assert (str(renamed.question[0].name), data(renamed)) == ("old.org.", ["10.0.0.1"])
    assert [(await ask("short.org")).answer[0].ttl for _ in range(3)] == [1] * 3
    assert status(await ask("unwanted.org")) == "REFUSED"
    faulty = await ask("faulty.org")
    assert (status(faulty), errors(faulty)) == ("SERVFAIL", [0])
    assert "Cannot resolve faulty.org" in logged
    with pytest.raises(TimeoutError):
        await relay.send(query("dropped.org"), tcp, timeout=0.2)


@pytest_twisted.ensureDeferred
async def test_verbose_logs_each_query(serve, logged):
    await serve(lambda *parts, **more: RelayFactory(*parts, **more, verbose=2)).ask("nas.org")
    await until(lambda: any("Lookup found 1 record" in line for line in logged))
    assert any("query from ('127.0.0.1'" in line for line in logged)
    assert any(line.startswith("Answers are <A address=10.0.0.1") for line in logged)


@pytest_twisted.ensureDeferred
async def test_a_factory_may_refuse_a_connection(serve):
    class Closed(RelayFactory):
        def buildProtocol(self, addr):
            return None

    relay = serve(Closed)
    sending = relay.send(query(), tcp=True)
    assert not await sending.addErrback(lambda failure: not failure.trap(ConnectionError))
    assert data(await relay.ask())


@pytest_twisted.ensureDeferred
async def test_each_answer_is_observed_and_a_dropped_query_is_not_waited_for(serve_behind):
    relay, seen = serve_behind("ours", Custom), []
    relay.relay.observe(seen.append)
    for name in ("ads.org", "secret.org", "raw.org", "www.example.org"):
        await relay.ask(name)
    await relay.send(query("dropped.org"), timeout=0.1).addErrback(lambda f: f.trap(TimeoutError))
    assert [event.outcome for event in seen] == ["blocked", "refused", "local", "relayed"]
    assert relay.relay._relay.dispatcher.in_flight == 0


@pytest_twisted.ensureDeferred
async def test_the_encrypted_listeners_call_the_methods_too(serve_behind, certificates):
    def over_https():
        connection = http.client.HTTPSConnection("127.0.0.1", ports["https_port"], context=context)
        headers = {"Content-Type": "application/dns-message"}
        connection.request("POST", "/dns-query", query().to_wire(), headers)
        return read(connection.getresponse().read())

    def over_tls():
        return dns.query.tls(query(), "127.0.0.1", 8, ports["tls_port"], ssl_context=context)

    context, calls = ssl.create_default_context(cafile=certificates.ca_file), []
    context.check_hostname = False
    ports = {"tls_port": unused_port(), "https_port": unused_port()}
    serve_behind("ours", spying(RelayFactory, calls), cert=certificates.pem("127.0.0.1"), **ports)
    for ask in (over_tls, over_https):
        calls.clear()
        assert data(await deferToThread(ask)) == ["198.51.100.7"]
        await until(lambda: calls[-1][0] == "connectionLost")
        names = [call[0] for call in calls]
        assert names == [*HOOKS[10:12], *HOOKS[:4], "sendReply", "connectionLost"]


@pytest_twisted.ensureDeferred
async def test_with_nothing_overridden_no_message_is_decoded(upstream, monkeypatch):
    class Plain(RelayFactory):
        def unrelated(self):
            pass

    monkeypatch.delattr(twisted_dns, "Message")
    relay = RelayService(port=0, upstream=upstream.spec, factory=Plain)
    relay.startService()
    try:
        for _ in range(3):
            assert data(await Server(port=relay.port).ask())
        assert relay._relay.dispatcher.packet_cache._bytes > 0
    finally:
        await relay.stopService()


@pytest.mark.parametrize("tcp", [False, True])
@pytest_twisted.ensureDeferred
async def test_a_denial_made_of_the_query_keeps_its_records(serve, tcp):
    class Denying(RelayFactory):
        def handleQuery(self, message, protocol, address):
            kinds.append(protocol.transport.socket.type)
            soa = twisted_dns.Record_SOA(b"ns.org", b"admin.org")
            message.authority = [twisted_dns.RRHeader(b"org", soa.TYPE, payload=soa)]
            message.rCode, message.auth = twisted_dns.ENAME, 1
            self.sendReply(protocol, message, address)

    kinds = []
    reply = await serve(Denying).ask(tcp=tcp)
    assert (status(reply), len(reply.authority)) == ("NXDOMAIN", 1) and reply.flags & dns.flags.AA
    assert kinds == [socket.SOCK_STREAM if tcp else socket.SOCK_DGRAM]


@pytest_twisted.ensureDeferred
async def test_a_query_that_is_made_anew_is_still_its_devices(serve_behind, write):
    class Rewriting(RelayFactory):
        def handleQuery(self, message, protocol, address):
            new = twisted_dns.Message(message.id, recDes=1)
            new.queries = [twisted_dns.Query(b"games.org")]
            return super().handleQuery(new, protocol, address)

    group = {"kids": {"clients": ["tablet"], "blacklist": [write("games", "games.org")]}}
    relay = serve_behind("ours", Rewriting, device={"tablet": {"ids": ["127.0.0.1"]}}, group=group)
    seen = []
    relay.relay.observe(seen.append)
    reply = await relay.ask("games.org", use_edns=0)
    await until(lambda: seen)
    assert (status(reply), reply.edns, seen[0].outcome) == ("NXDOMAIN", 0, "blocked")


@pytest.mark.parametrize("address", [None, ("127.0.0.1", 5000)])
def test_a_unit_tests_protocol_needs_only_writeMessage(address):
    sent, message = [], twisted_dns.Message(7)
    message.addQuery(b"nas.org", twisted_dns.A)
    protocol = SimpleNamespace(writeMessage=lambda reply, *to: sent.append(reply))
    factory = RelayFactory([HostsResolver.from_lines(["10.0.0.1 nas.org"])])
    factory.messageReceived(message, protocol, address)
    assert [(reply.id, reply.answers[0].payload.dottedQuad()) for reply in sent] == [
        (7, "10.0.0.1")
    ]


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
@pytest.mark.parametrize("version", ["--http1.1", "--http2"])
@pytest_twisted.ensureDeferred
async def test_a_query_dropped_over_https_leaves_no_connection(serve_behind, certificates, version):
    class Dropping(RelayFactory):
        def handleQuery(self, message, protocol, address):
            factories.append(self)

    factories, port = [], unused_port()
    serve_behind("ours", Dropping, cert=certificates.pem("127.0.0.1"), https_port=port)
    url = f"https://127.0.0.1:{port}/dns-query?dns=AAABAAABAAAAAAAAA29yZwAAAQAB"
    with subprocess.Popen(["curl", "-sk", "--noproxy", "*", "-m", "20", version, url]) as curl:
        await until(lambda: factories)
        assert len(factories[0].connections) == 1
        curl.kill()
    await until(lambda: not factories[0].connections)
