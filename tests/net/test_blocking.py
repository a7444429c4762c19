"""Files are read on a thread, never on the event loop."""

import threading

import pytest_twisted
from OpenSSL import SSL
from twisted.internet import reactor
from twisted.internet.defer import succeed

from dnsrelay.net import finder
from dnsrelay.net.dialer import Dialer
from dnsrelay.net.endpoint import quiet_factory
from dnsrelay.net.tls import TrustRoots
from dnsrelay.platform import system
from dnsrelay.wire.reply import Reply
from support.machine import unused_port


def no_answer(request):
    return succeed(Reply.failure(request, "", 0))


@pytest_twisted.ensureDeferred
async def test_the_hosts_file_is_followed_and_a_hung_disk_is_not_waited_for(monkeypatch, write):
    lines = "0.0.0.0 dns.lan\n10.0.0.1 a DNS.lan # b\njunk dns.lan\n10.0.0.2 xdns.lan # dns.lan\n"
    monkeypatch.setattr(system, "HOSTS_FILE", write("hosts", lines))
    find = finder.AddressFinder(reactor, no_answer, lambda host: [])
    with monkeypatch.context() as patient:
        patient.setattr(finder, "_SECONDS_FOR_THE_HOSTS_FILE", 30)
        assert await find("dns.lan") == ["10.0.0.1"]
        write("hosts", "fd00::1 dns.lan")
        assert await find("dns.lan") == ["fd00::1"]

    back, readers = threading.Event(), []

    def hang(path, host):
        readers.append(threading.current_thread())
        back.wait(30)
        return []

    monkeypatch.setattr(finder, "addresses_in_hosts_file", hang)
    assert [await find("dns.lan"), await find("dns.lan")] == [["fd00::1"]] * 2
    back.set()
    assert len(readers) == 1 and threading.main_thread() not in readers


@pytest_twisted.ensureDeferred
async def test_the_systems_roots_are_read_on_a_thread(monkeypatch):
    readers = []
    monkeypatch.setattr(
        SSL.Context, "load_verify_locations", lambda *_: readers.append(threading.current_thread())
    )
    endpoint = Dialer(reactor, None, TrustRoots()).endpoint("127.0.0.1", unused_port(), tls=True)
    await endpoint.connect(quiet_factory(lambda: None)).addErrback(lambda f: f.trap(OSError))
    assert len(readers) == 1 and threading.main_thread() not in readers
