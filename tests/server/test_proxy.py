import ipaddress
import struct

import pytest
from twisted.internet.address import IPv4Address
from twisted.internet.testing import StringTransport

from dnsrelay.server.access import Access
from dnsrelay.server.connections import Connections
from dnsrelay.server.stream import PlainStream
from dnsrelay.wire.framing import frame
from support.bench import Bench
from support.messages import query, read, status

FRONT_END = "10.9.9.9"
QUERY = query("localhost").to_wire()


def header(client=None, options=b""):
    signature = b"\r\n\r\n\0\r\nQUIT\n"
    if client is None:
        return signature + b"\x20\0\0\0"
    packed = ipaddress.ip_address(client).packed
    body = packed + bytes(len(packed)) + b"\1\2\0\x35" + options
    return (
        signature + struct.pack("!BBH", 0x21, 0x12 if len(packed) == 4 else 0x22, len(body)) + body
    )


def over_udp(bench, preamble, host):
    return bench.send(preamble + QUERY, host)


def over_tcp(bench, preamble, host):
    stream = PlainStream(bench.dispatcher, Connections(bench.clock.seconds))
    stream.makeConnection(StringTransport(peerAddress=IPv4Address("TCP", host, 5000)))
    for byte in preamble + frame(QUERY):
        stream.dataReceived(bytes([byte]))
    return [wire[2:] for wire in [stream.transport.value()] if wire]


@pytest.fixture
def bench():
    return Bench(access=Access(proxies=(ipaddress.ip_network(FRONT_END),)))


@pytest.mark.parametrize("send", [over_udp, over_tcp])
@pytest.mark.parametrize(
    "preamble, client, code",
    [
        (header("10.0.0.5"), "10.0.0.5", "NOERROR"),
        (header("fd00::5", options=b"\xe0\0\2hi"), "fd00::5", "NOERROR"),
        (header("203.0.113.5"), "203.0.113.5", "REFUSED"),
        (header(), FRONT_END, "NOERROR"),
        (b"", FRONT_END, "NOERROR"),
    ],
)
def test_the_real_client_is_seen(bench, send, preamble, client, code):
    assert {status(read(send(bench, preamble, FRONT_END)[0])) for _ in range(3)} == {code}
    assert {seen.address for seen, _ in bench.journal.entries} == {client}


@pytest.mark.parametrize("send", [over_udp, over_tcp])
def test_nobody_else_may_name_a_client(bench, send):
    replies = send(bench, header("10.0.0.5"), "203.0.113.5")
    assert not any(b"\x7f\0\0\1" in reply for reply in replies)
    assert {seen.address for seen, _ in bench.journal.entries} <= {"203.0.113.5"}


@pytest.mark.parametrize("send", [over_udp, over_tcp])
@pytest.mark.parametrize(
    "rest", [b"\x31\x12\0\0", b"\x21\x12\0\4abcd", b"\x21\x72\0\0", b"\x21\x12\xff\xff"]
)
def test_a_bad_header_gets_no_answer(bench, send, rest):
    assert send(bench, header()[:12] + rest, FRONT_END) == []
