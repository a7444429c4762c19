import contextlib
import subprocess

import pytest
import pytest_twisted
from hypothesis import given
from hypothesis import strategies as st

from dnsrelay.cache import file as cachefile
from dnsrelay.cache.file import CacheFile
from dnsrelay.storage import files
from support.bench import Bench
from support.process import STOPS_WITH_ITS_INPUT


@pytest.fixture
def path(tmp_path):
    """Save a cache at time 5000. It has one answer, which is 100 s old and has a TTL of 600."""
    bench = Bench(forwarded=["a"])
    bench.ask(want_dnssec=True)
    bench.clock.advance(100)
    file = CacheFile(tmp_path / "cache", bench.store, bench.clock.seconds, lambda: 5000)
    pytest_twisted.blockon(file.save("upstreams"))
    return tmp_path / "cache"


def restarted(path, now, uptime=0, origin="upstreams"):
    bench = Bench(forwarded=["a"])
    bench.clock.advance(uptime)
    CacheFile(path, bench.store, bench.clock.seconds, lambda: now).load(origin, 1000)
    return bench


@pytest.mark.parametrize("now, uptime, ttl", [(5050, 0, 450), (5050, 150, 450), (5001, 400, 200)])
def test_ttls_age_by_the_time_away(path, now, uptime, ttl):
    bench = restarted(path, now, uptime)
    assert bench.ask(want_dnssec=True).answer[0].ttl == ttl and not bench.upstream.asked


@pytest.mark.parametrize(
    "now, origin", [(4999, "upstreams"), (5001, "others"), (7000, "upstreams")]
)
def test_what_cannot_be_trusted_is_not_loaded(path, now, origin):
    assert not restarted(path, now, origin=origin).store.entries


@pytest.mark.parametrize(
    "harm",
    [
        lambda content: content[:-1],
        lambda content: content[:-2] + b"??",
        lambda content: content.replace(b"5000", b"5049"),
        lambda content: content.replace(b'"version": 1', b'"version": 2'),
        lambda content: b"",
    ],
)
def test_a_damaged_or_newer_file_is_set_aside(path, harm, logged):
    harmed = harm(path.read_bytes())
    path.write_bytes(harmed)
    assert not restarted(path, 5050).store.entries
    (aside,) = path.parent.iterdir()
    assert aside.read_bytes() == harmed and aside.name in logged[0]


def test_version_1_stays_readable(tmp_path):
    reply = "00008180000100010000000001610000010001c00c00010001000002580004c0000201"
    entry = bytes.fromhex("40590000000000000000025800000000230000" + reply)
    header = {"origin": "upstreams", "time": 5000, "uptime": 100}
    files.write(tmp_path / "cache", "cache", 1, header, entry)
    assert (
        restarted(tmp_path / "cache", 5000).ask("a").answer[0].to_text() == "a. 500 IN A 192.0.2.1"
    )


@given(st.integers(0, 60), st.binary(min_size=1, max_size=4))
def test_altered_content_is_rejected_or_usable(position, junk):
    bench = Bench(forwarded=["a"])
    bench.ask()
    content = bytearray(cachefile.pack(bench.store.entries.items(), 0))
    content[position : position + len(junk)] = junk
    with contextlib.suppress(ValueError):
        for key, entry in cachefile.unpack(bytes(content), 0):
            assert len(entry.reply(key, 0).ttls()) == len(entry.offsets)


def test_a_restart_keeps_the_cache(relays, upstream):
    relay = relays(start=False)
    relay.launcher = STOPS_WITH_ITS_INPUT

    def ask_and_stop():
        assert relay.start(stdin=subprocess.PIPE).ask("www.example.org").answer
        relay.process.communicate(timeout=30)
        return (relay.state / "cache").read_bytes()

    assert ask_and_stop() == ask_and_stop(), "an unchanged cache is not written again"
    assert len(upstream.heard) == 1
    assert len(relay.start(stdin=subprocess.PIPE).api("queries")["queries"]) == 2
