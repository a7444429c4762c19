"""Each private name of Twisted's that the relay relies on. A new Twisted may change any of them.

If one of these tests fails after an upgrade, its docstring names the code to adapt.
"""

import ast
import socket
from pathlib import Path
from types import SimpleNamespace

import pytest
from twisted.internet import protocol, tcp
from twisted.internet.task import Clock
from twisted.internet.testing import MemoryReactorClock
from twisted.logger import LogPublisher
from twisted.names import cache, client, common, dns
from twisted.web.client import HTTPConnectionPool

import dnsrelay


def test_a_connection_pool_makes_its_factories_with__factory():
    """net/http.py sets `noisy` on it, so that no line is logged for each connection."""
    made = []
    pool = HTTPConnectionPool(Clock())
    pool.getConnection("key", SimpleNamespace(connect=made.append))
    assert isinstance(made[0], pool._factory)


def test_a_tcp_server_reads_its_ports__realPortNumber():
    """server/acceptor.py takes the place of a Port, so it provides this attribute."""
    with socket.socket() as sock:
        port = SimpleNamespace(_realPortNumber=5353)
        server = tcp.Server(sock, protocol.Protocol(), ("::1", 1), port, 0, MemoryReactorClock())
        assert "5353" in repr(server)


def test_a_log_publisher_keeps_its__observers_in_a_list():
    """daemon/logs.py reads it, to find out whether anything else observes the log."""
    assert list(LogPublisher(print)._observers) == [print]


def test_every_lookup_method_of_a_resolver_calls__lookup():
    """resolvers/base.py and resolvers/cache.py override it."""

    class Resolver(common.ResolverBase):
        def _lookup(self, name, cls, type, timeout):
            return name, cls, type, timeout

    assert Resolver().lookupText("a.org", 5) == (b"a.org", dns.IN, dns.TXT, 5)


@pytest.mark.parametrize(
    "make", [cache.CacheResolver, lambda reactor: client.Resolver(None, [("::1", 9)], (), reactor)]
)
def test_a_resolver_keeps_its_reactor_in__reactor(make):
    """resolvers/cache.py, upstream.py and resolverchain.py read it."""
    clock = Clock()
    assert make(reactor=clock)._reactor is clock


def test_the_proxy_parser_is_in_haproxy__v2parser_and_its_error_in__exceptions():
    """server/proxy.py uses them, because Twisted's public wrapper handles only TCP."""
    from twisted.protocols.haproxy._exceptions import InvalidProxyHeader
    from twisted.protocols.haproxy._v2parser import V2Parser

    header = V2Parser.PREFIX + b"\x21\x12\0\x0c" + bytes([10, 0, 0, 1, 10, 0, 0, 2, 0, 9, 0, 53])
    assert V2Parser.parse(header).source.host == "10.0.0.1"
    with pytest.raises(InvalidProxyHeader):
        V2Parser.parse(header[:-4])


def test_no_other_private_module_is_imported():
    """A new import from a private module needs a test in this file."""
    private = set()
    for path in Path(dnsrelay.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("twisted"):
                names = [f"{node.module}.{alias.name}" for alias in node.names]
                private.update(name for name in names if "._" in name)
    assert private == {
        "twisted.protocols.haproxy._exceptions.InvalidProxyHeader",
        "twisted.protocols.haproxy._v2parser.V2Parser",
    }
