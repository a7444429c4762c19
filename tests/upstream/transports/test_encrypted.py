import contextlib
import datetime
import http.server
import socket
import threading
from functools import partial

import dns.message
import h2.config
import h2.connection
import h2.events
import pytest
import pytest_twisted
import trustme
from cryptography import x509
from twisted.internet import reactor
from twisted.internet.defer import gatherResults
from twisted.internet.task import deferLater

from dnsrelay.addresses import address_text
from dnsrelay.lists.tables.addresses import local_addresses
from dnsrelay.lists.tables.compiler import read_table
from dnsrelay.lists.tables.table import Table
from dnsrelay.net.tls import TrustRoots
from dnsrelay.upstream.address import UpstreamAddress
from dnsrelay.upstream.builder import ForwarderBuilder, RouteSettings
from dnsrelay.wire import codes
from support.machine import unused_port
from support.messages import request, response
from support.peers import daemon, ordinary, server_context


@pytest.fixture
def connect(certificates):
    forwarders = []

    def connect(spec, table="", bootstrap=()):
        tables = Table([read_table(table.encode(), "t")])
        builder = ForwarderBuilder(
            reactor, TrustRoots(certificates.ca_file), partial(local_addresses, tables)
        )
        asked_for_names = list(map(UpstreamAddress.parse, bootstrap))
        forwarders.append(
            builder.build(RouteSettings([UpstreamAddress.parse(spec)]), lambda: asked_for_names)
        )
        return lambda *question: forwarders[-1].ask(request(*question))

    yield connect
    for forwarder in forwarders:
        forwarder.close()


@pytest.mark.parametrize("scheme", ["udp", "tcp", "tls", "https"])
@pytest_twisted.ensureDeferred
async def test_a_real_unbound(connect, real_unbound, scheme):
    ask = connect(f"{scheme}://127.0.0.1:{real_unbound[scheme]}")
    replies = await gatherResults([ask(f"n{number}.example.org") for number in range(250)])
    assert {address_text(reply.addresses()[0]) for reply in replies} == {"198.51.100.53"}
    assert (await ask("example.org", "TXT")).answer_count == 12


@pytest.mark.parametrize("fate", ["closed", "silent"])
@pytest_twisted.ensureDeferred
async def test_tls_pads_and_keeps_its_connection_until_it_dies(
    connect, servers, certificates, fate
):
    server = servers(server_context(certificates.pem("dns.example.org")))
    ask = connect(f"tls://{server.spec}#dns.example.org")
    for number in range(5):
        await ask(f"{'n' * number}.example.org".lstrip("."))
    assert len(server.connections) == 1
    assert {len(heard.message.wire) for heard in server.heard} == {128}
    if fate == "closed":
        server.hang_up()
    else:
        server.ignored += server.connections
    assert (await ask("after.example.org")).answer_count == 1
    assert len(server.connections) == 2


@pytest.mark.parametrize("scheme", ["tls", "https"])
@pytest.mark.parametrize("flaw", ["another name", "no usable name", "unknown issuer"])
@pytest_twisted.ensureDeferred
async def test_no_query_leaves_for_a_bad_certificate(
    connect, servers, certificates, tmp_path, scheme, flaw, logged
):
    pem = certificates.pem("other.example.org")
    if flaw == "no usable name":
        pem = certificates.pem("root@example.org", common_name="dns.example.org")
    elif flaw == "unknown issuer":
        pem = tmp_path / "stranger.pem"
        issued = trustme.CA().issue_cert("dns.example.org")
        issued.private_key_and_cert_chain_pem.write_to_path(pem)
    server = servers(server_context(pem))
    reply = await connect(f"{scheme}://{server.spec}#dns.example.org")()
    assert (reply.rcode, server.heard) == (codes.SERVFAIL, [])
    (line,) = [line for line in logged if "is down: its certificate" in line]
    assert ("issuer's certificate" if flaw == "unknown issuer" else "after a #") in line


@pytest_twisted.ensureDeferred
async def test_an_upstreams_name_is_found_without_the_system(connect, real_unbound, upstream):
    spec = f"tls://dns.example.org:{real_unbound['tls']}"
    assert (await connect(spec, table="127.0.0.1 dns.example.org")()).answer_count == 1
    upstream.behave = lambda q: response(q, "@ 60 A 127.0.0.1")
    assert (await connect(spec, bootstrap=[upstream.spec])()).answer_count == 1
    assert {heard.name for heard in upstream.heard} == {"dns.example.org"}


class OneAtATime(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_POST(self):
        question = dns.message.from_wire(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.peers.add(self.client_address)
        if "slow" in str(question.question[0]):
            self.server.slow_ones_may_go.wait(10)
        body = ordinary(question).to_wire()
        self.send_response(200 if self.path == "/dns-query" else 404)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Age", "250")
        self.end_headers()
        with contextlib.suppress(OSError):
            self.wfile.write(body)
        self.close_connection = "last" in str(question.question[0])

    def log_message(self, *words):
        pass


@pytest.fixture
def server(certificates):
    """A DNS over HTTPS server that supports only HTTP/1.1."""
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), OneAtATime) as server:
        server.socket.listen(256)
        context = server_context(certificates.pem("127.0.0.1"), ["http/1.1"])
        server.socket, server.peers = context.wrap_socket(server.socket, server_side=True), set()
        server.slow_ones_may_go = threading.Event()
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.slow_ones_may_go.set()
        server.shutdown()


@pytest_twisted.ensureDeferred
async def test_a_server_with_http_1_only(connect, server):
    ask = connect(f"https://127.0.0.1:{server.server_port}")
    for name in ["a.org", "b.org", "last.org", "c.org"]:
        assert (await ask(name)).answer_count == 1
    assert len(server.peers) == 2
    replies = await gatherResults([ask(f"n{number}.org") for number in range(60)])
    assert {reply.answer_count for reply in replies} == {1}
    wrong_path = await connect(f"https://127.0.0.1:{server.server_port}/other")()
    assert "HTTP 404" in wrong_path.reason


@pytest_twisted.ensureDeferred
async def test_slow_names_do_not_fill_the_pool(connect, server):
    ask = connect(f"https://127.0.0.1:{server.server_port}")
    slow = [ask(f"slow{number}.org") for number in range(30)]
    await deferLater(reactor, 2.2)  # each query has been sent three times by now
    assert (await ask("quick.org")).answer_count == 1
    assert not any(asking.called for asking in slow)


@pytest_twisted.ensureDeferred
async def test_age_comes_off_answers_and_denials(connect, server):
    ask = connect(f"https://127.0.0.1:{server.server_port}/dns-query{{?dns}}")
    assert [(await ask("a.org", rdtype)).ttls() for rdtype in ("A", "MX")] == [[350], [0]]


def answer_once_then_go_away(listener, context):
    with contextlib.suppress(OSError):
        while True:
            with context.wrap_socket(listener.accept()[0], server_side=True) as sock:
                peer = h2.connection.H2Connection(h2.config.H2Configuration(client_side=False))
                peer.initiate_connection()
                queries = []
                while not queries:
                    events = peer.receive_data(sock.recv(65535))
                    queries = [e for e in events if isinstance(e, h2.events.DataReceived)]
                body = ordinary(dns.message.from_wire(queries[0].data)).to_wire()
                peer.send_headers(queries[0].stream_id, [(":status", "200")])
                peer.send_data(queries[0].stream_id, body, end_stream=True)
                peer.close_connection(last_stream_id=queries[0].stream_id)
                sock.sendall(peer.data_to_send())
                with contextlib.suppress(OSError):
                    while sock.recv(65535):
                        pass


@pytest_twisted.ensureDeferred
async def test_goaway_fails_no_query(connect, certificates):
    context = server_context(certificates.pem("127.0.0.1"), ["h2"])
    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(
            target=answer_once_then_go_away, args=[listener, context], daemon=True
        ).start()
        ask = connect(f"https://127.0.0.1:{listener.getsockname()[1]}")
        replies = await gatherResults([ask(f"n{number}.org") for number in range(5)])
    assert [reply.answer_count for reply in replies] == [1] * 5


@pytest_twisted.ensureDeferred
async def test_the_last_known_address_serves_when_nobody_tells_a_newer_one(
    connect, servers, certificates, upstream
):
    server = servers(server_context(certificates.pem("dns.example.org")))
    upstream.behave = lambda q: response(q, "@ 60 A 127.0.0.1")
    ask = connect(f"tls://dns.example.org:{server.port}", bootstrap=[upstream.spec])
    await ask()
    upstream.behave = lambda q: None
    server.hang_up()
    assert (await ask("after.example.org")).answer_count == 1


NGINX = """
daemon off; master_process off; pid nginx.pid; error_log stderr crit; events {{}}
http {{
    access_log off;
    client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .;
    uwsgi_temp_path .; scgi_temp_path .;
    server {{
        listen 127.0.0.1:{port} ssl http2;
        ssl_certificate {pem}; ssl_certificate_key {pem};
        {keepalive};
        location / {{ proxy_pass https://127.0.0.1:{backend}; }}
    }}
}}
"""


@pytest.mark.parametrize("keepalive, burst", [("requests 100", 150), ("timeout 0", 10)])
@pytest_twisted.ensureDeferred
async def test_behind_nginx(connect, server, certificates, write, tmp_path, keepalive, burst):
    pem, port, backend = certificates.pem("127.0.0.1"), unused_port(), server.server_port
    config = NGINX.format(port=port, pem=pem, backend=backend, keepalive=f"keepalive_{keepalive}")
    with daemon(port, "nginx", "-p", tmp_path, "-e", "stderr", "-c", write("nginx.conf", config)):
        ask = connect(f"https://127.0.0.1:{port}")
        replies = await gatherResults([ask(f"n{number}.example.org") for number in range(burst)])
    assert [reply.reason for reply in replies if reply.ttls() != [350]] == []


@pytest.mark.parametrize("first", ["hangs up", "is silent", "has another certificate"])
@pytest_twisted.ensureDeferred
async def test_the_next_address_is_tried_when_a_handshake_fails(
    connect, servers, certificates, first
):
    def misbehave():
        with contextlib.suppress(OSError), listener.accept()[0] as sock:
            if first == "is silent":
                while sock.recv(4096):
                    pass
            elif first != "hangs up":
                wrong.wrap_socket(sock, server_side=True).recv(1)

    good = servers(server_context(certificates.pem("dns.example.org")))
    wrong = server_context(certificates.pem("other.example.org"))
    with socket.create_server(("127.0.0.2", good.port)) as listener:
        threading.Thread(target=misbehave, daemon=True).start()
        table = "127.0.0.2 dns.example.org\n127.0.0.1 dns.example.org"
        assert (await connect(f"tls://dns.example.org:{good.port}", table)()).answer_count == 1


@pytest_twisted.ensureDeferred
async def test_no_wait_for_an_aaaa_reply_that_never_comes(connect, real_unbound, upstream):
    upstream.behave = lambda q: q.question[0].rdtype == 1 and response(q, "@ 60 A 127.0.0.1")
    ask = connect(f"tls://dns.example.org:{real_unbound['tls']}", bootstrap=[upstream.spec])
    assert (await ask()).answer_count == 1


@pytest.mark.parametrize("odd", ["*.lan", "192.168.1.2", "*.*.example.org"])
@pytest_twisted.ensureDeferred
async def test_an_odd_name_spoils_no_certificate_and_matches_nothing(
    connect, servers, certificates, monkeypatch, odd
):
    monkeypatch.setattr(trustme, "_identity_string_to_x509", x509.DNSName)
    server = servers(server_context(certificates.pem(odd, "dns.example.org")))
    assert (await connect(f"tls://{server.spec}#dns.example.org")()).answer_count == 1
    assert "is not for" in (await connect(f"tls://{server.spec}#{odd.replace('*', 'a')}")()).reason


@pytest.mark.parametrize("days, words", [(30, "not valid yet"), (-30, "has expired")])
@pytest_twisted.ensureDeferred
async def test_a_certificates_dates_point_at_the_clock(connect, servers, certificates, days, words):
    start = datetime.datetime.now(datetime.UTC) + datetime.timedelta(days)
    pem = certificates.pem("127.0.0.1", not_before=start, not_after=start + datetime.timedelta(1))
    reason = (await connect(f"tls://{servers(server_context(pem)).spec}")()).reason
    assert words in reason and "clock" in reason
