import dns.flags
import pytest
from twisted.internet.address import IPv4Address
from twisted.internet.defer import Deferred
from twisted.internet.testing import StringTransport

from dnsrelay import limits
from dnsrelay.config.flags import parse_flags
from dnsrelay.config.load import load_settings
from dnsrelay.config.network import open_to_the_internet
from dnsrelay.errors import UserError
from dnsrelay.server.access import Access
from dnsrelay.server.connections import Connections
from dnsrelay.server.stream import PlainStream
from dnsrelay.storage.userfiles import read_file
from dnsrelay.wire.framing import frame
from support.bench import Bench
from support.messages import data, query, reply_to

LOCAL = frame(query("localhost").to_wire())


class Listener:
    def __init__(self):
        self.bench = Bench()
        self.connections = Connections(self.bench.clock.seconds)

    def connect(self, host="10.0.0.1"):
        stream = PlainStream(self.bench.dispatcher, self.connections)
        stream.makeConnection(StringTransport(peerAddress=IPv4Address("TCP", host, 5000)))
        return stream

    def wait(self, seconds):
        self.bench.clock.advance(seconds)
        self.connections.close_idle()


def test_one_client_cannot_take_all_connections_and_the_idlest_makes_room(monkeypatch):
    monkeypatch.setattr(limits, "CONNECTIONS", 4)
    monkeypatch.setattr(limits, "CONNECTIONS_PER_CLIENT", 3)
    listener = Listener()
    greedy = [listener.connect() for _ in range(4)]
    greedy[0].dataReceived(LOCAL)
    others = [listener.connect("10.0.0.2") for _ in range(2)]
    dropped = [stream.transport.disconnected for stream in greedy + others]
    assert dropped == [False, True, False, True, False, False]


def test_only_whole_queries_keep_a_connection_open():
    listener = Listener()
    busy, slow = listener.connect(), listener.connect()
    for byte in LOCAL[:12]:
        busy.dataReceived(LOCAL)
        slow.dataReceived(bytes([byte]))
        listener.wait(1)
    assert (busy.transport.disconnecting, slow.transport.disconnected) == (False, True)


def test_a_client_that_does_not_read_is_not_read_from():
    stream = Listener().connect()
    stream.pauseProducing()  # a transport calls this when its buffer is full
    stream.dataReceived(LOCAL * 100)
    assert (stream.transport.value(), stream.transport.producerState) == (b"", "paused")
    stream.resumeProducing()
    assert stream.transport.value().count(b"\x7f\0\0\1") == 100
    assert stream.transport.producerState == "producing"


def test_open_queries_on_one_connection_are_bounded():
    listener, answers = Listener(), []
    listener.bench.upstream.behave = lambda request: answers.append(Deferred()) or answers[-1]
    listener.connect().dataReceived(
        b"".join(frame(query(f"{n}.org").to_wire()) for n in range(400))
    )
    assert len(answers) == limits.QUERIES_PER_CONNECTION
    for answer, request in zip(answers, listener.bench.upstream.asked, strict=True):
        answer.callback(reply_to(request))
    assert len(answers) == 400


def test_over_the_rate_limit_udp_is_sent_to_tcp():
    bench = Bench(access=Access(rate_limit=5))
    replies = [bench.ask() for _ in range(8)]
    assert [bool(reply.flags & dns.flags.TC) for reply in replies] == [False] * 5 + [True] * 3
    assert not replies[-1].answer and data(bench.ask(tcp=True)) and data(bench.ask(client="::1"))
    bench.clock.advance(0.25)
    assert [bool(bench.ask().answer) for _ in range(2)] == [True, False]


@pytest.mark.parametrize(
    "flags, warns",
    [
        ("-i 0.0.0.0 --allow-client 0.0.0.0/0", True),
        ("-i 0.0.0.0 --allow-client 0.0.0.0/0 --rate-limit 50", False),
        ("-i 0.0.0.0 --allow-client 10.1.0.0/16", False),
        ("--allow-client 0.0.0.0/0", False),
    ],
)
def test_the_warning_about_an_open_relay(tmp_path, flags, warns):
    settings = load_settings(parse_flags([*flags.split(), "-s", "127.0.0.1:9"], ""), tmp_path)
    assert bool(open_to_the_internet(settings)) == warns


def test_a_file_that_is_too_large(write, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 10)
    assert read_file(write("fits", bytes(10))) == bytes(10)
    with pytest.raises(UserError, match="larger than"):
        read_file(write("large", bytes(11)))
