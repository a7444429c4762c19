import socket
import threading

import dns.query
import pytest

from dnsrelay.wire.framing import frame
from support.machine import linux_only
from support.messages import data, query, read
from support.peers import ordinary


@pytest.fixture(params=["", "1"], ids=["native", "portable"], autouse=True)
def calls(request, monkeypatch):
    monkeypatch.setenv("DNSRELAY_PORTABLE", request.param)
    return request.param


@pytest.mark.parametrize("interfaces", [[], ["-i", "0.0.0.0", "-i", "::"]], ids=["default", "all"])
def test_udp_and_tcp_on_both_families(relays, interfaces):
    relay = relays(*interfaces)
    for address in ("127.0.0.1", "::1"):
        for tcp in (False, True) * 4:
            assert data(relay.ask("www.example.org", to=address, tcp=tcp)) == ["198.51.100.7"]
        relay.says(f"] {address} www.example.org A cached")


@linux_only
def test_a_wildcard_listener_replies_from_the_address_asked(relays, calls):
    relay = relays("--interface", "0.0.0.0")
    # With one socket per address, only the addresses of interfaces are served.
    asked = "127.0.0.1" if calls else "127.0.0.9"
    for _ in range(5):
        assert data(relay.ask("www.example.org", to=asked, source="127.0.0.2"))


def test_a_burst_from_many_sockets_gets_each_its_own_replies(relays):
    relay = relays("--quiet")
    clients = [socket.socket(type=socket.SOCK_DGRAM) for _ in range(8)]
    for _ in range(3):
        for number in range(16):
            for index, client in enumerate(clients):
                # One batch mixes packet cache hits, new names and packets that get no reply.
                name = f"c{index}.localhost" if number % 3 else f"c{index}.n{number}.example.org"
                client.sendto(query(name, id=number).to_wire(), ("127.0.0.1", relay.port))
            clients[0].sendto(b"", ("127.0.0.1", relay.port))
        for index, client in enumerate(clients):
            client.settimeout(8)
            replies = [read(client.recv(2000)) for _ in range(16)]
            assert sorted(reply.id for reply in replies) == list(range(16))
            assert {reply.question[0].name[0] for reply in replies} == {b"c%d" % index}
    for client in clients:
        client.close()


def test_pipelined_queries_are_answered_out_of_order_after_a_half_close(relays, upstream):
    release = threading.Event()
    upstream.behave = lambda question: release.wait(4) and ordinary(question)
    relay = relays()
    with socket.create_connection(("127.0.0.1", relay.port), 8) as sock:
        for byte in frame(query(id=1).to_wire()) + frame(query("localhost", id=2).to_wire()):
            sock.send(bytes([byte]))
        sock.shutdown(socket.SHUT_WR)
        assert dns.query.receive_tcp(sock)[0].id == 2
        release.set()
        assert data(dns.query.receive_tcp(sock)[0]) == ["198.51.100.7"]
        assert sock.recv(1) == b""


def test_a_long_pipeline_is_answered_whole(relays):
    relay = relays("--quiet")
    with socket.create_connection(("127.0.0.1", relay.port), 8) as sock:
        packets = b"".join(frame(query(id=number).to_wire()) for number in range(1500))
        sock.sendall(packets)
        assert len({dns.query.receive_tcp(sock)[0].id for _ in range(1500)}) == 1500
