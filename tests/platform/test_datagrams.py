import select
import socket
from contextlib import ExitStack

import pytest

from dnsrelay.platform.datagrams import BATCH, DrainLoop
from dnsrelay.platform.multimessage import fastest_datagrams


@pytest.mark.parametrize("kind", [DrainLoop, fastest_datagrams])
def test_each_reply_reaches_its_own_sender_at_once_or_later(kind):
    with ExitStack() as stack:
        server, *clients = (
            stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(2 * BATCH)
        )
        server.bind(("127.0.0.1", 0))
        server.setblocking(False)
        datagrams = kind(server, False)
        packets = [bytes([number]) * (number + 1) for number in range(len(clients))]
        for client, packet in zip(clients, packets, strict=True):
            client.sendto(packet, server.getsockname())

        peers, late = [], []
        while select.select([server], [], [], 0.2)[0]:
            received, _ = datagrams.receive()
            for index, packet in enumerate(received):
                if packet[0] % 3:
                    peers.append(datagrams.peer(index))
                    late.append(b"re " + packet)
            datagrams.answer([None if packet[0] % 3 else b"re " + packet for packet in received])
        assert len(late) > BATCH
        datagrams.send(peers, late)

        for client, packet in zip(clients, packets, strict=True):
            client.settimeout(5)
            assert client.recv(1000) == b"re " + packet
