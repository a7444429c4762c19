import socket

from twisted.internet.protocol import Protocol
from twisted.internet.testing import MemoryReactorClock

from dnsrelay.net.endpoint import quiet_factory
from dnsrelay.server.acceptor import Acceptor
from support.machine import wait_for


def test_an_accepted_connection_is_whole():
    """Reactors print their transports, as when a descriptor goes bad."""
    protocol = Protocol()
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setblocking(False)
        acceptor = Acceptor(MemoryReactorClock(), listener, quiet_factory(lambda: protocol))
        with socket.create_connection(listener.getsockname()):
            wait_for(lambda: acceptor.doRead() or protocol.transport)
            assert repr(protocol.transport) == f"<Protocol #0 on {listener.getsockname()[1]}>"
            protocol.transport.socket.close()
