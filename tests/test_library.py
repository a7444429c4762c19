import re
import subprocess
import sys
from pathlib import Path

import pytest
import pytest_twisted
from twisted.internet.interfaces import IResolver
from twisted.internet.task import Clock
from twisted.names import dns, error
from twisted.names.resolve import ResolverChain
from zope.interface.verify import verifyObject

from dnsrelay import BlacklistResolver, CacheResolver, HostsResolver, UpstreamResolver
from support.messages import data, response, status

GUIDE = Path(__file__).parent.parent / "docs" / "library.md"
EXAMPLES = re.findall(r"```python\n(.*?)```", GUIDE.read_text(), re.DOTALL)
ZONE = """\
$ORIGIN example.net.
$TTL 60
@ IN SOA ns.example.net. root.example.net. 1 2 3 4 5
nas IN A 10.0.0.1
"""


@pytest.mark.parametrize("number", [0, 1])
def test_the_documented_examples(relays, upstream, number):
    app = relays(start=False)
    files = {
        "example.py": EXAMPLES[number],
        "ads.txt": "ads.example.org",
        "table.txt": "10.0.0.1 nas.example.net",
        "example.net": ZONE,
    }
    for name, content in files.items():
        (app.folder / name).write_text(content)
    app.launcher, app.flags = [sys.executable, "example.py"], [app.port, upstream.spec]
    app.start()
    for tcp in (False, True):
        assert app.blocks("x.ads.example.org", tcp=tcp)
        assert data(app.ask("nas.example.net", tcp=tcp)) == ["10.0.0.1"]
        assert data(app.ask("www.example.org", tcp=tcp)) == ["198.51.100.7"]
    assert [heard.name for heard in upstream.heard] == ["www.example.org"]
    if number == 1:
        upstream.behave = lambda question: response(question, rcode="REFUSED")
        reply = app.ask("other.example.org", use_edns=0)
        assert (status(reply), reply.edns) == ("REFUSED", 0)
        assert app.blocks("absent.example.net")


def test_importing_starts_nothing():
    script = (
        "import sys, threading; from dnsrelay import *;"
        "print('twisted.internet.reactor' in sys.modules, threading.active_count())"
    )
    assert subprocess.check_output([sys.executable, "-c", script]).split() == [b"False", b"1"]


@pytest_twisted.ensureDeferred
async def test_in_a_stock_chain(write, upstream):
    upstream.behave = lambda q: response(q, "@ 60 MX 5 mail.example.org.", r"@ 60 TYPE999 \# 1 07")
    resolvers = [
        BlacklistResolver.from_files(write("b", "ads.example.org")),
        HostsResolver.from_files(write("t", "0.0.0.0 bad.example.org\n10.0.0.1 nas.example.org")),
        CacheResolver(),
        UpstreamResolver(servers=[("127.0.0.1", upstream.port)]),
    ]
    assert all(verifyObject(IResolver, resolver) for resolver in resolvers)
    chain = ResolverChain(resolvers)
    assert await chain.getHostByName("nas.example.org") == "10.0.0.1"
    (mx, unknown), _, _ = await chain.lookupMailExchange("example.org")
    assert (mx.payload.name.name, unknown.payload.data) == (b"mail.example.org", b"\7")
    for name in ("ads.example.org", "bad.example.org"):
        with pytest.raises(error.AuthoritativeDomainError):
            await chain.lookupAddress(name)
    assert len(upstream.heard) == 1


@pytest_twisted.ensureDeferred
async def test_hits_stored_again_by_a_stock_factory_lose_no_time():
    clock = Clock()
    cache, question = CacheResolver(reactor=clock), dns.Query(b"example.org")
    record = dns.RRHeader(b"example.org", ttl=100, payload=dns.Record_A("10.0.0.1"))
    cache.cacheResult(question, ([record], [], []))
    for _ in range(100):
        clock.advance(0.25)
        cache.cacheResult(question, await cache.query(question))
    assert (await cache.query(question))[0][0].ttl == 75


def test_a_missing_file(tmp_path):
    with pytest.raises(OSError, match="absent.txt"):
        HostsResolver.from_files(tmp_path / "absent.txt")
