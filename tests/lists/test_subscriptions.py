import base64
import gzip
import random

import pytest
import pytest_twisted
from twisted.internet import reactor
from twisted.internet.defer import execute
from twisted.internet.task import Clock

from dnsrelay import limits
from dnsrelay.lists import child
from dnsrelay.lists.indexstore import IndexStore
from dnsrelay.lists.spec import ListSpec
from dnsrelay.lists.subscriptions import Subscription
from dnsrelay.net.dialer import Dialer
from dnsrelay.net.download import Downloader
from dnsrelay.net.tls import TrustRoots
from support.machine import unused_port, wait_for
from support.messages import response
from support.peers import daemon, server_context
from support.website import page, website

LIST = b"||ads.example.org^\n||more.example.org^\n"


@pytest.fixture
def site():
    with website({"/": page(LIST, 200, 'ETag: "one"')}) as server:
        yield server


@pytest.fixture
def subscribe(site, tmp_path):
    def subscribe(clock=None):
        fetch = Downloader(reactor, Dialer(reactor, None, TrustRoots())).fetch
        url = f"http://127.0.0.1:{site.server_port}/"
        subscription = Subscription(
            ListSpec(url), "list", tmp_path, IndexStore(tmp_path), fetch, (clock or Clock()).seconds
        )
        subscription.load()
        return subscription

    return subscribe


@pytest.mark.parametrize(
    "bad, reason",
    [
        (page(b"a.org", 503), "HTTP 503"),
        (page(b""), "no rules"),
        (page(b"Forbidden"), "no rules"),
        (b"HTTP/1.0 200 X\r\n\r\n# comments at a.org, and then a cut\n", "no rules"),
        (page(b"a.org\n" + b"a.org##.ad\n" * 50), "very little"),
        (page(random.Random(1).randbytes(5000) + b"\nnl\na.org\n"), "not text"),
        (page(b"\n<!DOCTYPE html>\nportal.example.org\n"), "web page"),
        (page(LIST, length=999), "cut off"),
        (b"HTTP/1.1 200 X\r\nTransfer-Encoding: chunked\r\n\r\n6\r\na.org\n\r\n", "cut off"),
        (b"HTTP/1.0 200 X\r\n\r\n" + LIST[:-8], "cut off"),
        (page(gzip.compress(LIST)[:-9]), "gzip"),
        (page(gzip.compress(LIST * 1000)), "unpacks"),
        (page(LIST * 1000), "too large"),
        (page(b"", 302, "Location: /"), "too many times"),
        (page(b"", 302, "Location: file:///list.txt"), "not http"),
        (b"not HTTP\r\n\r\n", "cut off"),
        (None, "took over"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest_twisted.ensureDeferred
async def test_a_bad_download_never_replaces_a_good_copy(subscribe, site, bad, reason, monkeypatch):
    subscription = subscribe()
    await subscription.refresh(execute)
    monkeypatch.setattr(limits, "DOWNLOAD_BYTES", 10_000)
    monkeypatch.setattr(limits, "DOWNLOAD_SECONDS", 30 if bad else 0.2)
    site.pages["/"] = bad
    (line,) = await subscription.refresh(execute)
    assert reason in line
    assert subscription.index.report.rules == subscribe().index.report.rules == 2


@pytest_twisted.ensureDeferred
async def test_redirects_gzip_and_the_daily_conditional_request(subscribe, site):
    clock = Clock()
    site.pages["/"] = page(b"moved", 301, "Location: /new")
    site.pages["/new"] = page(gzip.compress(LIST), 200, "Content-Encoding: gzip", 'ETag: "two"')
    subscription = subscribe(clock)
    assert subscription.changed()
    await subscription.refresh(execute)
    clock.advance(86399)
    assert subscription.index.name_hits("ads.example.org") and not subscription.changed()
    clock.advance(1)
    assert subscription.changed()
    site.pages["/new"] = page(b"", 304)
    assert await subscribe().refresh(execute) == []
    assert site.requests[-1]["If-None-Match"] == '"two"'


def test_the_relay_finds_the_lists_host_itself_and_keeps_the_list(relays, site, upstream):
    upstream.behave = lambda question: response(question, "@ 60 A 127.0.0.1")
    relay = relays("--blacklist", f"http://lists.example.org:{site.server_port}/")
    wait_for(lambda: relay.blocks("ads.example.org"))
    relay.stop()
    site.pages["/"] = page(b"", 500)
    assert relay.start().blocks("ads.example.org")


def test_a_large_list_is_compiled_in_a_child_and_only_once(tmp_path, monkeypatch):
    data = b"".join(b"name-%d.example.org\n" % number for number in range(10_000))
    monkeypatch.setattr(child, "COMPILERS", {})
    assert IndexStore(tmp_path).index_of(data, "big").report.rules == 10_000
    monkeypatch.delattr(child, "subprocess")
    assert IndexStore(tmp_path).index_of(data, "big").name_hits("name-9999.example.org")


def test_a_reload_fetches_subscriptions_again(relays, site):
    relay = relays("--blacklist", f"http://127.0.0.1:{site.server_port}/")
    wait_for(lambda: relay.blocks("ads.example.org"))
    site.pages["/"] = page(b"new.example.org")
    relay.api("reload", "POST")
    wait_for(lambda: relay.blocks("new.example.org"))
    assert not relay.blocks("ads.example.org")


def test_a_list_over_https_needs_a_trusted_certificate(relays, certificates):
    with website({"/": page(LIST)}, tls=server_context(certificates.pem("127.0.0.1"))) as site:
        flags = ["--blacklist", f"https://127.0.0.1:{site.server_port}/"]
        relays(*flags).says("unknown issuer")
        assert not site.requests
        relay = relays(*flags, "--ca-file", certificates.ca_file)
        wait_for(lambda: relay.blocks("ads.example.org"))


@pytest_twisted.ensureDeferred
async def test_comments_alone_are_an_empty_list(subscribe, site):
    subscription = subscribe()
    await subscription.refresh(execute)
    site.pages["/"] = page(b"[Adblock Plus]\n! our list at a.org\n\n# ads.example.org\n")
    await subscription.refresh(execute)
    assert subscription.index.report.rules == subscribe().index.report.rules == 0


@pytest.mark.parametrize("exact, covers", [("", False), (", exact = false", True)])
def test_one_written_for_exact_matching_is_read_so(relays, site, write, exact, covers):
    site.pages["/"] = page(b"tv.example.org\nads.tv.example.org\n")
    settings = f'blacklist = {{ source = "http://127.0.0.1:{site.server_port}/"{exact} }}'
    relay = relays("--config", write("r.toml", settings))
    wait_for(lambda: relay.blocks("tv.example.org"))
    assert relay.blocks("update.tv.example.org") == covers


def test_a_password_goes_to_its_own_site_only_and_no_key_is_shown(relays, site):
    with website({"/": page(LIST)}) as other:
        site.pages["/KEY?KEY"] = page(b"", 302, "Location: /moved")
        site.pages["/moved"] = page(b"", 302, f"Location: http://127.0.0.1:{other.server_port}/")
        relay = relays("--blacklist", f"http://me:KEY%2F@127.0.0.1:{site.server_port}/KEY?KEY")
        wait_for(lambda: relay.blocks("ads.example.org"))
    signed = [request["Authorization"] for request in site.requests + other.requests]
    assert signed == ["Basic " + base64.b64encode(b"me:KEY/").decode()] * 2 + [None]
    relay.api("reload", "POST")
    relay.says("Cannot fetch")
    assert "KEY" not in relay.log + relay.http("/metrics").content.decode()


def test_through_a_real_proxy(relays, certificates, write, monkeypatch):
    port = unused_port()
    settings = f"Port {port}\nListen 127.0.0.1\nBasicAuth me s3cret\nLogLevel Critical\n"
    with (
        website({"/": page(LIST)}, tls=server_context(certificates.pem("127.0.0.1"))) as site,
        daemon(port, "tinyproxy", "-d", "-c", write("proxy.conf", settings)),
    ):
        flags = ["--blacklist", f"https://127.0.0.1:{site.server_port}/"]
        flags += ["--ca-file", certificates.ca_file]
        monkeypatch.setenv("https_proxy", f"http://127.0.0.1:{port}")
        relays(*flags).says("the proxy in https_proxy says HTTP 407")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        relays(*flags).says(": 2 rules")
        monkeypatch.delenv("no_proxy")
        monkeypatch.setenv("https_proxy", f"me:s3cret@127.0.0.1:{port}")
        relays(*flags).says(": 2 rules")
