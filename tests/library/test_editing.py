"""Records and rules that come from a program."""

import gc
import subprocess
import sys
import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st
from twisted.names import dns

from dnsrelay import (
    BlacklistResolver,
    CacheResolver,
    DnssecResolver,
    HostsResolver,
    RelayFactory,
    ResolverChain,
    UpstreamResolver,
)
from dnsrelay.storage import userfiles
from support.machine import unix_only, wait_for


def answer(resolver, name, rdtype=dns.A):
    """Return the records' values, or the name of the error."""

    def values(result):
        payloads = [record.payload for record in result[0]]
        return sorted(p.dottedQuad() if p.TYPE == dns.A else str(p.name) for p in payloads)

    found = []
    asking = resolver.query(dns.Query(name, rdtype))
    asking.addCallbacks(values, lambda failure: failure.type.__name__).addCallback(found.append)
    return found[0]


def blocks(resolver, name):
    return answer(resolver, name) == "AuthoritativeDomainError"


@pytest.fixture(params=["lines", "file", "added"])
def hosts(request, write):
    lines = ["10.0.0.1 nas.org files.org", "10.0.0.2 *.lab.org", "0.0.0.0 bad.org"]
    if request.param == "lines":
        return HostsResolver.from_lines(lines)
    if request.param == "file":
        return HostsResolver.from_files(write("table", "\n".join(lines)))
    hosts = HostsResolver()
    for line in lines:
        hosts.add(line)
    return hosts


def test_records_are_added_and_removed_wherever_they_came_from(hosts):
    pointer = "1.0.0.10.in-addr.arpa"
    hosts.add("10.0.0.9 NAS.org")
    assert answer(hosts, "nas.org") == ["10.0.0.1", "10.0.0.9"]
    assert (answer(hosts, "a.lab.org"), blocks(hosts, "bad.org")) == (["10.0.0.2"], True)
    assert answer(hosts, pointer, dns.PTR) == ["nas.org"]
    for name in ("NAS.org.", "*.lab.org", b"bad.org", "never-there.org"):
        hosts.remove(name)
    assert {answer(hosts, name) for name in ("nas.org", "a.lab.org", "bad.org")} == {"DomainError"}
    assert answer(hosts, pointer, dns.PTR) == ["files.org"]
    hosts.add("10.0.0.3 nas.org")
    assert answer(hosts, "nas.org") == ["10.0.0.3"]


NAMES = ["a.org", "b.a.org", "*.a.org", "*.b.a.org", "ab.org"]
changes = st.tuples(st.sampled_from(NAMES), st.sampled_from([None, "10.0.0.1", "10.0.0.2", "::"]))


@given(st.lists(changes, max_size=3), st.lists(changes, max_size=6))
def test_edits_give_the_answers_of_a_table_with_the_lines_that_are_left(first, later):
    def lines(pairs):
        return [f"{address} {name}" for name, address in pairs if address]

    edited, left = HostsResolver.from_lines(lines(first)), first
    for name, address in later:
        if address:
            edited.add(f"{address} {name}")
        else:
            edited.remove(name)
        left = [*left, (name, address)] if address else [one for one in left if one[0] != name]
    whole = HostsResolver.from_lines(lines(left))
    for name in ("org", "a.org", "b.a.org", "c.a.org", "c.b.a.org", "ab.org"):
        assert answer(edited, name) == answer(whole, name)


@pytest.mark.parametrize("from_files", [False, True])
def test_rules_beat_the_lists_and_can_be_removed(write, from_files):
    if from_files:
        paths = write("ads", "||ads.org^\ntrack.org"), write("allowed", "ok.ads.org")
        blacklist = BlacklistResolver.from_files(paths[0], allow=[paths[1]])
    else:
        blacklist = BlacklistResolver.from_lines(["||ads.org^", "track.org"], allow=["ok.ads.org"])

    def blocked():
        names = ["ads.org", "ok.ads.org", "track.org", "www.games.org"]
        return [name for name in names if blocks(blacklist, name)]

    assert blocked() == ["ads.org", "track.org"]
    blacklist.block("games.org"), blacklist.block("ok.ads.org"), blacklist.allow("track.org")
    assert blocked() == ["ads.org", "ok.ads.org", "www.games.org"]
    blacklist.allow("www.games.org"), blacklist.block("track.org")
    assert blocked() == ["ads.org", "ok.ads.org", "track.org"]
    for name in ("www.games.org", "track.org", "ads.org", "ok.ads.org"):
        blacklist.remove(name)
    assert blocked() == ["www.games.org"]


def test_an_edited_file_is_read_by_a_thread_that_ends_with_the_resolver(write, monkeypatch):
    before, path = set(threading.enumerate()), write("table", "10.0.0.1 nas.org")
    hosts = HostsResolver.from_files(path)
    (follower,) = [t for t in set(threading.enumerate()) - before if t.name == "dnsrelay files"]
    hosts.add("10.0.0.2 tv.org")
    readers, read = [], userfiles.WatchedFile.read
    monkeypatch.setattr(
        userfiles.WatchedFile,
        "read",
        lambda file: readers.append(threading.current_thread()) or read(file),
    )
    path.write_text("10.0.0.3 nas.org")
    wait_for(lambda resolver=hosts: answer(resolver, "nas.org") == ["10.0.0.3"])
    assert answer(hosts, "tv.org") == ["10.0.0.2"]
    assert follower in readers and threading.current_thread() not in readers
    del hosts
    wait_for(lambda: gc.collect() is None or not follower.is_alive())


# The child must read the edit before it has made any lookup. The log shows when it has.
FORKING = """
import os, pathlib, sys, threading
from twisted.logger import globalLogPublisher
from dnsrelay import HostsResolver

hosts = HostsResolver.from_files(sys.argv[1])
if os.fork():
    os._exit(0)
read = threading.Event()
globalLogPublisher.addObserver(lambda event: read.set())
pathlib.Path(sys.argv[1]).write_text("10.0.0.22 a.org")
if read.wait(10):
    while (found := hosts.getHostByName("a.org").result) == "10.0.0.1":
        pass
    print(found)
"""


@unix_only
def test_files_are_still_followed_after_a_fork(write):
    line = [sys.executable, "-c", FORKING, write("table", "10.0.0.1 a.org")]
    done = subprocess.run(line, capture_output=True, text=True, timeout=30)
    assert done.stdout == "10.0.0.22\n", done.stderr


SERVERS = ["127.0.0.1:9"]


@pytest.mark.parametrize(
    "mistake, kind, said",
    [
        (lambda: HostsResolver({"a.test": "10.0.0.1"}), TypeError, "from_lines"),
        (lambda: BlacklistResolver(["ads.org"]), TypeError, "from_lines"),
        (lambda: HostsResolver.from_lines({"a.test": "10.0.0.1"}), TypeError, "not as dict"),
        (lambda: HostsResolver.from_lines(["# ok", "10.0.0.300 a.org"]), ValueError, "line 2"),
        (lambda: HostsResolver.from_files(["a", "b"]), TypeError, "a string or a Path"),
        (lambda: HostsResolver().add("a.org"), ValueError, "a.org"),
        (lambda: HostsResolver().add("# a comment"), ValueError, "no record"),
        (lambda: HostsResolver().remove("10.0.0.1 a.org"), ValueError, "not a domain name"),
        (lambda: BlacklistResolver.from_lines([], allow=["a b c!"]), ValueError, "line 1"),
        (lambda: BlacklistResolver.from_files(allow="absent.txt"), OSError, "absent.txt"),
        (lambda: BlacklistResolver().block("http://a.org/"), ValueError, "not a domain name"),
        (lambda: BlacklistResolver().allow(None), TypeError, "must be a string"),
        (lambda: CacheResolver(size="many"), TypeError, "size"),
        (lambda: CacheResolver(min_ttl=60, max_ttl=30), ValueError, "min_ttl"),
        (lambda: UpstreamResolver([]), ValueError, "servers is empty"),
        (lambda: UpstreamResolver([53]), TypeError, r"\(host, port\)"),
        (lambda: UpstreamResolver(["ftp://a"]), ValueError, "not an upstream"),
        (lambda: UpstreamResolver(SERVERS, forward=["a=b"]), TypeError, "a dict"),
        (lambda: UpstreamResolver(SERVERS, forward={"lan": []}), ValueError, "is empty"),
        (lambda: UpstreamResolver(SERVERS, ca_file="absent.pem"), OSError, "absent.pem"),
        (lambda: DnssecResolver(SERVERS), TypeError, "UpstreamResolver"),
        (lambda: DnssecResolver(UpstreamResolver(SERVERS), ["absent"]), OSError, "absent"),
        (lambda: DnssecResolver(UpstreamResolver(SERVERS), [__file__]), ValueError, "DS or"),
        (lambda: ResolverChain([CacheResolver]), TypeError, "instance"),
        (lambda: ResolverChain(["8.8.8.8"]), TypeError, "not a resolver"),
        (lambda: ResolverChain(HostsResolver()), TypeError, "as a list"),
        (lambda: RelayFactory(clients=HostsResolver()), TypeError, "as a list"),
    ],
)
def test_a_mistake_fails_where_it_is_made(mistake, kind, said):
    with pytest.raises(kind, match=said):
        mistake()
