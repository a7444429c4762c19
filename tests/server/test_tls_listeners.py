import base64
import http.client
import socket
import ssl
import subprocess
import threading
from contextlib import closing

import dns.edns
import dns.query
import h2.events
import pytest
from h2.connection import H2Connection
from h2.errors import ErrorCodes
from h2.settings import SettingCodes

from support.machine import program, unused_port, wait_for
from support.messages import data, query, read, response, status
from support.peers import ordinary

DNS_MESSAGE = {"Content-Type": "application/dns-message"}


@pytest.fixture
def relay(relays, certificates):
    pem, tls, https = certificates.pem("127.0.0.1"), unused_port(), unused_port()
    flags = ["--tls-port", tls, "--https-port", https, "--cert", pem, "--allow-client", "127.0.0.1"]
    relay = relays(*flags)
    relay.pem, relay.ports = pem, {"tls": tls, "https": https}
    relay.context = ssl.create_default_context(cafile=certificates.ca_file)
    return relay


@pytest.mark.parametrize("way", ["tls", "https", "https-get"])
def test_dig(relay, certificates, way):
    port = relay.ports[way.partition("-")[0]]
    line = [program("dig"), f"+{way}", f"+tls-ca={certificates.ca_file}", "@127.0.0.1", f"-p{port}"]
    questions = ["www.example.org"] * 3
    done = subprocess.run([*line, "+short", *questions], capture_output=True, text=True, timeout=30)
    assert done.stdout.split() == ["198.51.100.7"] * 3


@pytest.mark.parametrize("scheme", ["tls", "https"])
def test_another_relay_as_the_client(relay, relays, certificates, scheme):
    spec = f"{scheme}://127.0.0.1:{relay.ports[scheme]}"
    client = relays("--upstream", spec, "--ca-file", certificates.ca_file)
    assert all(data(client.ask(f"n{number}.example.org")) for number in range(30))


def test_tls_pads_for_those_who_pad_and_keeps_the_access_rules(relay):
    def ask(**options):
        padded = query(options=[dns.edns.GenericOption(12, bytes(9))])
        port, context = relay.ports["tls"], relay.context
        names = {"ssl_context": context, "server_hostname": "127.0.0.1"}
        return dns.query.tls(padded, "127.0.0.1", 8, port, **names, **options)

    assert {len(ask().wire) for _ in range(4)} == {468}
    assert status(ask(source="127.0.0.2")) == "REFUSED"


def test_http_1(relay):
    wire = query(id=0).to_wire()
    encoded = base64.urlsafe_b64encode(wire).rstrip(b"=").decode()
    web = http.client.HTTPSConnection("127.0.0.1", relay.ports["https"], context=relay.context)

    def send(*request):
        web.request(*request)
        response = web.getresponse()
        return response.status, response.read(), response.headers["Cache-Control"]

    with closing(web):
        code, body, caching = send("POST", "/dns-query", wire, DNS_MESSAGE)
        assert (code, data(read(body)), caching) == (200, ["198.51.100.7"], "private, max-age=600")
        assert data(read(send("GET", f"/dns-query?dns={encoded}")[1])) == ["198.51.100.7"]
        mistakes = [
            ("GET", "/"),
            ("GET", "/dns-query"),
            ("GET", "/dns-query?dns=A"),
            ("POST", "/dns-query", b"short", DNS_MESSAGE),
            ("POST", "/dns-query", wire),
            ("PUT", "/dns-query"),
            ("POST", "/dns-query", None, {"Content-Length": "70000"}),
        ]
        assert [send(*request)[0] for request in mistakes] == [404, 400, 400, 400, 415, 405, 413]


def test_http_2_caps_bodies_and_survives_junk(relay, certificates, write):
    with socket.create_connection(("127.0.0.1", relay.ports["https"])) as sock:
        sock.sendall(b"not TLS\r\n\r\n")
    line = [program("curl"), "-sS", "--http2", "--noproxy", "*", "--cacert", certificates.ca_file]
    line += [
        "--data-binary",
        f"@{write('large', bytes(70000))}",
        "-w",
        "%{http_code} %{http_version}",
    ]
    url = f"https://127.0.0.1:{relay.ports['https']}/dns-query"
    assert subprocess.run([*line, url], capture_output=True, timeout=30).stdout == b"413 2"


def test_a_renewed_certificate_is_picked_up_and_a_broken_one_is_not(relay, certificates):
    (old,) = serials(relay)
    relay.pem.write_text("half written")
    assert "keeps serving the old certificate" in relay.run("reload").stdout
    assert serials(relay) == {old}
    certificates.pem("127.0.0.1").replace(relay.pem)
    relay.api("reload", "POST")
    assert old not in serials(relay)


def test_mistakes(relays, certificates):
    flags = ["--tls-port", unused_port()]
    assert "Add --cert" in relays(*flags, start=False).refusal()
    flags += ["--cert", certificates.pem("a.org"), "--key", certificates.pem("a.org")]
    assert "not a certificate and its key" in relays(*flags, start=False).refusal()


def serials(relay):
    def serial(port):
        plain = socket.create_connection(("127.0.0.1", port), 8)
        with relay.context.wrap_socket(plain, server_hostname="127.0.0.1") as sock:
            return sock.getpeercert()["serialNumber"]

    return set(map(serial, relay.ports.values()))


def test_a_renewed_certificate_is_noticed_without_a_reload(relay, certificates):
    old = serials(relay)
    relay.pem.write_text("half written")
    wait_for(lambda: serials(relay) == old and "keeps serving the old certificate" in relay.log)
    certificates.pem("127.0.0.1").replace(relay.pem)
    wait_for(lambda: not serials(relay) & old)


def connect(relay, scheme, protocol):
    """The socket raises SSLError if the connection ends without close_notify."""
    relay.context.set_alpn_protocols([protocol])
    plain = socket.create_connection(("127.0.0.1", relay.ports[scheme]), 20)
    plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return relay.context.wrap_socket(plain, server_hostname="127.0.0.1", suppress_ragged_eofs=False)


class Browser(H2Connection):
    def __init__(self, sock):
        super().__init__()
        self.sock = sock
        self.initiate_connection()

    def get(self, name="localhost", rdtype="A", **priority):
        encoded = base64.urlsafe_b64encode(query(name, rdtype).to_wire())
        headers = [(":method", "GET"), (":scheme", "https"), (":authority", "127.0.0.1")]
        stream = self.get_next_available_stream_id()
        self.send_headers(
            stream, [*headers, (":path", b"/dns-query?dns=" + encoded)], True, **priority
        )
        return stream

    def events(self):
        self.sock.sendall(self.data_to_send())
        while received := self.sock.recv(65535):
            yield from self.receive_data(received)
            self.sock.sendall(self.data_to_send())

    def reply(self, stream):
        body = b""
        for event in self.events():
            if isinstance(event, h2.events.DataReceived):
                self.acknowledge_received_data(event.flow_controlled_length, event.stream_id)
                body += event.data if event.stream_id == stream else b""
            elif isinstance(event, h2.events.StreamEnded) and event.stream_id == stream:
                return read(body)


def test_http_2_outlasts_cancellations_and_a_long_line_of_priorities(relay):
    with connect(relay, "https", "h2") as sock:
        browser, stream = Browser(sock), 0
        for number in range(1100):
            if number % 10 == 0:
                cancelled = browser.get("localhost" if number % 20 else f"n{number}.example.org")
                browser.reset_stream(cancelled, ErrorCodes.CANCEL)
            stream = browser.get(priority_depends_on=stream, priority_exclusive=True)
            assert data(browser.reply(stream)) == ["127.0.0.1"]


def test_http_2_keeps_to_a_small_window(relay, upstream):
    upstream.behave = lambda q: response(q, *(f"@ 60 TXT {n:0200}" for n in range(200)))
    with connect(relay, "https", "h2") as sock:
        browser = Browser(sock)
        browser.update_settings({SettingCodes.INITIAL_WINDOW_SIZE: 5000})
        assert len(browser.reply(browser.get("example.org", "TXT")).answer) == 200


def test_http_2_refuses_only_the_streams_beyond_its_limit(relay, upstream):
    release = threading.Event()
    upstream.behave = lambda question: release.wait(4) and ordinary(question)
    with connect(relay, "https", "h2") as sock:
        browser, answered, refused = Browser(sock), [], []
        streams = [browser.get("www.example.org") for _ in range(103)]
        for event in browser.events():
            if isinstance(event, h2.events.StreamReset):
                refused.append((event.stream_id, event.error_code))
            elif isinstance(event, h2.events.StreamEnded):
                answered.append(event.stream_id)
            if len(refused) == 3:
                release.set()
            if len(answered) == 100:
                break
        assert refused == [(stream, ErrorCodes.REFUSED_STREAM) for stream in streams[100:]]
        assert browser.remote_settings.max_concurrent_streams == 100
        assert data(browser.reply(browser.get())) == ["127.0.0.1"]


def test_http_2_answers_a_client_that_has_said_goaway_and_then_closes(relay):
    goaway = bytes.fromhex("000008 07 00 00000000") + bytes(8)
    with connect(relay, "https", "h2") as sock:
        browser = Browser(sock)
        browser.get("www.example.org")
        sock.sendall(browser.data_to_send() + goaway)
        sock.settimeout(8)  # less than the time after which an idle connection is closed
        *_, body, _, last = browser.receive_data(sock.makefile("rb").read())
        assert data(read(body.data)) == ["198.51.100.7"] and last.error_code == ErrorCodes.NO_ERROR


def test_idle_connections_are_ended_politely(relay):
    with (
        connect(relay, "tls", "dot") as dot,
        connect(relay, "https", "http/1.1") as http1,
        connect(relay, "https", "h2") as http2,
    ):
        http1.sendall(b"GET / HTTP/1.1\r\nHost: a\r\n\r\n")
        browser = Browser(http2)
        browser.reply(browser.get())
        assert dot.recv(1) == b""
        assert http1.makefile("rb").read().startswith(b"HTTP/1.1 404")
        (goaway,) = browser.receive_data(http2.makefile("rb").read())
        assert (goaway.error_code, goaway.last_stream_id) == (ErrorCodes.NO_ERROR, 1)
