import base64
import gzip
import os
import random
import string
import time

import pytest
import pytest_twisted
from twisted.internet.defer import execute
from twisted.internet.task import Clock

from dnsrelay import limits
from dnsrelay.errors import UserError
from dnsrelay.lists.compiling import child
from dnsrelay.lists.compiling.indexstore import IndexStore, file_name
from dnsrelay.lists.sources import catalog
from dnsrelay.lists.sources.subscriptions import fetch_once
from dnsrelay.problems import ProblemKind
from dnsrelay.storage import files
from support.machine import unix_only, unused_port, wait_for
from support.messages import response
from support.peers import daemon, server_context
from support.website import long_list, page, website

LIST = b"||ads.example.org^\n||more.example.org^\n"


@pytest.fixture
def site():
    with website({"/": page(LIST, 200, 'ETag: "one"')}) as server:
        yield server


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
    await subscription.refresh(execute)
    (problem,) = subscription.problems()
    assert reason in problem.cause and "stays in use" in problem.effect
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


def causes(subscription):
    return " ".join(problem.cause for problem in subscription.problems())


def failing_with(error):
    def fail(*arguments):
        raise error

    return fail


@pytest.mark.parametrize(
    "error, reason",
    [(MemoryError(), "not enough memory"), (UserError("bad"), "bad"), (RecursionError(), "Recur")],
)
@pytest_twisted.ensureDeferred
async def test_a_copy_that_cannot_be_compiled_is_reported_and_tried_again(
    subscribe, site, tmp_path, monkeypatch, error, reason
):
    await subscribe().refresh(execute)
    next(tmp_path.glob("*.index*")).unlink()
    site.pages["/"] = page(b"", 503)
    with monkeypatch.context() as patch:
        patch.setitem(child.COMPILERS, "list", failing_with(error))
        subscription = subscribe()
        await subscription.refresh(execute)
        (problem,) = subscription.problems()
        assert "Cannot compile" in problem.cause and reason in problem.cause
        assert problem.severe and problem.effect == "It has no effect."
    await subscription.refresh(execute)
    assert subscription.index.report.rules == 2
    assert "Cannot compile" not in causes(subscription)


@unix_only
def test_the_relay_starts_though_the_system_kills_the_compiler(relays, site, write, monkeypatch):
    site.pages["/"] = page(long_list(10_000))
    relay = relays("--blacklist", f"http://127.0.0.1:{site.server_port}/")
    wait_for(lambda: relay.blocks("ad1.example.org"))
    relay.stop()
    next(relay.state.glob("lists/*.index*")).unlink()
    killer = write(
        "sitecustomize.py",
        "import os, sys\n"
        "if 'dnsrelay.lists.compiling.child' in sys.orig_argv: os.kill(os.getpid(), 9)\n",
    )
    monkeypatch.setenv("PYTHONPATH", str(killer.parent))
    assert not relay.start().blocks("ad1.example.org")
    assert "Cannot compile the list" in relay.run("status").stdout
    killer.unlink()
    assert "Problem" not in relay.run("reload").stdout
    wait_for(lambda: relay.blocks("ad1.example.org"))


@pytest_twisted.ensureDeferred
async def test_a_copy_that_cannot_be_stored_serves_and_is_stored_later(
    subscribe, site, monkeypatch
):
    subscription = subscribe()
    with monkeypatch.context() as patch:
        patch.setattr(files, "replace", failing_with(OSError(28, "No space left on device")))
        await subscription.refresh(execute)
    assert subscription.index.report.rules == 2 and subscribe().index is None
    assert [problem.kind for problem in subscription.problems()] == [ProblemKind.STATE]
    site.pages["/"] = page(b"", 304)
    await subscription.refresh(execute)
    assert not subscription.problems() and subscribe().index.report.rules == 2


@pytest_twisted.ensureDeferred
async def test_a_copy_that_was_not_confirmed_for_a_week_is_a_severe_problem(subscribe, site):
    clock = Clock()
    await subscribe(clock).refresh(execute)
    clock.advance(6 * 86400)
    site.pages["/"] = page(b"", 304)
    await subscribe(clock).refresh(execute)
    site.pages["/"] = page(b"", 503)
    for days, is_old in [(6, False), (2, True)]:
        clock.advance(days * 86400)
        subscription = subscribe(clock)
        await subscription.refresh(execute)
        (problem,) = subscription.problems()
        assert problem.severe == ("more than a week old" in problem.cause) == is_old


@pytest.fixture
def mirrored(site, monkeypatch):
    """The list at / has mirrors at /first/ and /second/."""
    folder = f"http://127.0.0.1:{site.server_port}"
    monkeypatch.setitem(catalog._MIRRORS, folder, [f"{folder}/first", f"{folder}/second"])
    site.pages |= {"/first/": page(b"", 404), "/second/": page(long_list(300), 200, 'ETag: "m"')}
    return f"{folder}/"


@pytest.mark.parametrize("bad", [page(b"", 404), page(b"<html>Suspended</html>"), page(LIST)])
@pytest_twisted.ensureDeferred
async def test_a_mirror_stands_in_until_the_publisher_is_back(subscribe, site, mirrored, bad):
    site.pages["/"] = page(long_list(200), 200, 'ETag: "own"')
    await subscribe().refresh(execute)
    site.pages["/"] = bad
    subscription = subscribe()
    assert "from the mirror" in (await subscription.refresh(execute))[-1]
    assert subscription.index.report.rules == 300 and not subscription.problems()

    site.pages["/second/"] = page(b"", 304)
    await subscribe().refresh(execute)
    sent = [request["If-None-Match"] for request in site.requests[1:]]
    assert sent == ['"own"', None, None, None, None, '"m"']

    site.pages["/"] = page(long_list(400))
    await subscription.refresh(execute)
    assert subscription.index.report.rules == 400


@pytest_twisted.ensureDeferred
async def test_a_look_at_a_list_uses_its_mirrors_too(site, mirrored, fetch):
    site.pages["/"] = page(b"", 503)
    assert await fetch_once(mirrored, fetch, execute) == long_list(300)
    site.pages["/second/"] = page(b"", 404)
    with pytest.raises(UserError, match="HTTP 503, and no mirror works"):
        await fetch_once(mirrored, fetch, execute)


@pytest_twisted.ensureDeferred
async def test_no_mirror_is_tried_for_a_list_too_large_to_compile(
    subscribe, site, mirrored, monkeypatch
):
    monkeypatch.setitem(child.COMPILERS, "list", failing_with(MemoryError()))
    subscription = subscribe()
    await subscription.refresh(execute)
    assert "not enough memory" in causes(subscription) and len(site.requests) == 1
    (problem,) = subscription.problems()
    assert "Cannot compile" in problem.cause and "network" not in problem.cure


def test_all_lists_of_the_latest_removal_are_kept_for_a_week(tmp_path, write, monkeypatch):
    keys = ["old", "one", "two", "used"]
    for key in keys:
        write(f"{file_name(key)}.list", "")

    def left_after(*removed):
        IndexStore(tmp_path).remove_unused(["used"], removed)
        return [key for key in keys if (tmp_path / f"{file_name(key)}.list").exists()]

    assert left_after("one", "two") == left_after() == ["one", "two", "used"]
    later = time.time() + 8 * 86400
    monkeypatch.setattr(time, "time", lambda: later)
    assert left_after() == ["used"]


def test_removed_subscriptions_leave_the_disk_but_for_the_last(relays, site, write):
    relay = relays("--config", write("r.toml", ""))

    def stored():
        return sorted(path.suffix.rstrip(string.digits) for path in relay.state.glob("lists/*"))

    for name in ("one", "two", "three"):
        site.pages[f"/{name}"] = page(f"{name}.example.org".encode())
        relay.api("lists", "POST", source=f"http://127.0.0.1:{site.server_port}/{name}")
    wait_for(lambda: all(relay.blocks(f"{name}.example.org") for name in ("one", "two", "three")))
    for row in reversed(relay.api("lists")["lists"]):
        relay.api("lists", "DELETE", list=row["id"])
    wait_for(lambda: stored() == [".index", ".list"])

    site.pages["/one"] = page(b"", 503)
    relay.api("lists", "POST", source=f"http://127.0.0.1:{site.server_port}/one")
    assert relay.blocks("one.example.org")


def test_lists_removed_while_the_relay_was_stopped_leave_the_disk(relays, site, write):
    site.pages["/other"] = page(b"other.example.org")
    urls = [f"http://127.0.0.1:{site.server_port}/{path}" for path in ("", "other")]
    settings = write("r.toml", f"blacklist = {[*urls, write('file.txt', 'a.org').name]}")
    relay = relays("--config", settings)
    wait_for(lambda: relay.blocks("ads.example.org") and relay.blocks("other.example.org"))
    relay.stop()
    # Only the newest copy is kept for Undo, and the two may have been written in the same instant.
    older, _ = relay.state.glob("lists/*.list")
    os.utime(older, (time.time() - 60,) * 2)
    (stranger := relay.state / "lists/notes.list").write_text("not ours")
    settings.write_text("")
    relay.start()
    wait_for(lambda: len(list(relay.state.glob("lists/*"))) == 3)
    assert stranger.exists()
