"""RelayService in a program's own process."""

import ipaddress
import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import textwrap
from datetime import timedelta
from pathlib import Path

import dns.query
import pytest
import pytest_twisted
from twisted.application.service import IService
from twisted.internet import reactor
from twisted.internet.task import deferLater
from twisted.internet.threads import deferToThread
from twisted.logger import eventAsJSON, globalLogPublisher
from twisted.python.filepath import FilePath
from zope.interface.verify import verifyObject

from dnsrelay import HostsResolver, RelayService
from support.machine import unix_only, unused_port, wait_for
from support.messages import data, query, status
from support.process import twistd
from support.website import page, website


@pytest_twisted.async_yield_fixture()
async def start(upstream):
    made = []

    def start(**settings):
        made.append(RelayService(**{"port": 0, "upstream": upstream.spec} | settings))
        made[-1].startService()
        return made[-1]

    yield start
    for relay in made:
        await relay.stopService()


def ask(relay, name="www.example.org", source=None):
    return deferToThread(dns.query.udp, query(name), "127.0.0.1", 8, relay.port, source=source)


@pytest_twisted.ensureDeferred
async def test_it_reads_and_writes_no_file_unless_told_to(start, write, tmp_path, monkeypatch):
    files = {write("dnsrelay.toml", "not TOML"), write("dnsrelay.txt", "0.0.0.0 www.example.org")}
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    for variable in ("HOME", "XDG_STATE_HOME"):
        monkeypatch.setenv(variable, str(tmp_path))
    relay = start()
    assert verifyObject(IService, relay) and data(await ask(relay)) == ["198.51.100.7"]
    assert set(tmp_path.iterdir()) == files
    await relay.stopService()
    assert set(tmp_path.iterdir()) == files


@pytest_twisted.ensureDeferred
async def test_the_settings_are_those_of_the_file(start, write, servers):
    office = servers()
    relay = start(
        hosts=write("table", "10.0.0.1 nas.org"),
        forward={"corp.example": [("127.0.0.1", office.port)]},
        allow_client=[ipaddress.ip_network("127.0.0.0/24")],
        max_ttl=timedelta(minutes=1),
        cache_size=1e3,
        dnssec_skip=b"lan",
        web=False,
        rate_limit=None,
        device={"my_tablet": {"ids": ["127.0.0.21"]}},
        group={
            "kids": {
                "clients": ("my_tablet",),
                "allowlist": None,
                "blacklist": [write("games", "games.org")],
            }
        },
    )
    assert data(await ask(relay, "nas.org")) == ["10.0.0.1"]
    assert (await ask(relay, "dc.corp.example")).answer[0].ttl == 60 and office.heard
    assert status(await ask(relay, source="127.0.1.1")) == "REFUSED"
    assert status(await ask(relay, "games.org", "127.0.0.21")) == "NXDOMAIN"
    assert await relay.resolver.getHostByName("games.org") == "198.51.100.7"


@pytest_twisted.ensureDeferred
async def test_a_change_to_a_programs_resolver_beats_both_caches(start):
    hosts = HostsResolver()
    relay = start(resolvers=[hosts])
    for _ in range(3):
        assert data(await ask(relay)) == ["198.51.100.7"]
    hosts.add("10.0.0.1 www.example.org")
    assert data(await ask(relay)) == ["10.0.0.1"]
    hosts.remove("www.example.org")
    assert data(await ask(relay)) == ["198.51.100.7"]


@pytest_twisted.ensureDeferred
async def test_every_query_is_observed_and_logged_with_its_fields(start, write, upstream, logged):
    relay, seen, events = start(blacklist=write("ads", "ads.org")), [], []
    relay.observe(lambda event: 1 / 0)
    relay.observe(seen.append)
    observer = lambda event: events.append(json.loads(eventAsJSON(event)))  # noqa: E731
    globalLogPublisher.addObserver(observer)
    try:
        for name in ("www.example.org", "ads.org", "ads.org"):
            await ask(relay, name, "127.0.0.9")
        await deferLater(reactor, 0)  # the last event may come just after its answer
    finally:
        globalLogPublisher.removeObserver(observer)
    assert seen[0][:5] == ("127.0.0.9", "www.example.org", "A", "relayed", upstream.spec)
    assert seen[0].seconds > 0 and seen[1] == seen[2] and "ads:1" in seen[1].reason
    in_the_log = [tuple(map(e.get, seen[0]._fields)) for e in events if "outcome" in e]
    assert in_the_log == seen
    assert logged.count("An observer of queries has failed") == 3


@pytest_twisted.ensureDeferred
async def test_it_can_be_started_again_and_keeps_state_where_told(start, upstream, tmp_path):
    relay, seen = start(state_dir=tmp_path / "state"), []
    resolver, port = relay.resolver, relay.port
    relay.observe(seen.append)
    await ask(relay)
    stopping = relay.stopService()
    with pytest.raises(RuntimeError, match="still stopping"):
        relay.startService()
    await relay.stopService()
    assert stopping.called and {"cache", "history.db"} <= set(os.listdir(tmp_path / "state"))
    relay.startService()
    await ask(relay)
    await deferLater(reactor, 0)
    assert [event.outcome for event in seen] == ["relayed", "cached"] and relay.port == port
    assert await resolver.getHostByName("www.example.org") and len(upstream.heard) == 1


@pytest.mark.parametrize(
    "settings, kind, said",
    [
        ({"upstreams": []}, TypeError, "did you mean upstream"),
        ({"cache_size": "many"}, ValueError, "^cache_size: 'many'"),
        ({"group": {"kids": {"client": []}}}, ValueError, "did you mean clients"),
        ({"tls_port": 8853}, ValueError, "Add cert and key"),
        ({"hosts": "absent.txt"}, OSError, "absent.txt"),
        ({"config": "absent.toml"}, OSError, "absent.toml"),
        ({"resolvers": ["8.8.8.8"]}, TypeError, "not a resolver"),
        ({"state_dir": False}, TypeError, "state_dir takes DIR"),
        ({"state_dir": FilePath("state")}, TypeError, "state_dir cannot take FilePath"),
        ({"upstream": [None]}, TypeError, "upstream cannot take None"),
        ({"upstream": []}, ValueError, "upstream is empty"),
        ({"allow_client": ()}, ValueError, "allow_client is empty"),
        ({"forward": {"corp.example": []}}, ValueError, "is empty"),
        ({"device": {"tablet": "127.0.0.21"}}, TypeError, "a dict of its keys"),
        ({"log_file": "relay.log"}, ValueError, "for the daemon"),
        ({"factory": dict}, TypeError, "subclass of RelayFactory"),
    ],
)
def test_a_mistake_fails_immediately_and_keeps_no_port(settings, kind, said):
    port = unused_port()
    with pytest.raises(kind, match=said) as kept:
        RelayService(**{"port": port, "upstream": "127.0.0.1:9"} | settings)
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.bind(("127.0.0.1", port))
        with pytest.raises(OSError, match="in use"):
            RelayService(port=port, upstream="127.0.0.1:9")
    assert kept.value


# Stops two busy relays, and prints all that is left of them.
CLEAN = """
import gc, os, signal, socket, sys, threading
if sys.argv[1] == "asyncio":
    from twisted.internet import asyncioreactor
    asyncioreactor.install()
from twisted.internet import task
from twisted.logger import globalLogPublisher
from twisted.names import client
from dnsrelay import RelayService

def process(reactor):
    handlers = [signal.getsignal(one) for one in sorted(signal.valid_signals())]
    tuning = gc.get_threshold(), gc.get_freeze_count(), sys.getswitchinterval(), reactor.seconds
    return handlers, tuning, list(globalLogPublisher._observers), reactor.getThreadPool().max

async def main(reactor, kind, good, silent, url, web, pem, tls):
    await task.deferLater(reactor, 0)
    before, readers = process(reactor), set(reactor.getReaders())
    busy = dict(upstream=[f"tcp://{good}"], blacklist=[url], web=web, cert=pem, tls_port=tls)
    stuck = dict(upstream=[silent, "tls://dns.example", "udp.example"], dnssec=True)
    relays = [RelayService(port=0, interface="127.0.0.1", **one) for one in (busy, stuck)]
    for relay in relays:
        relay.startService()
    asker = client.Resolver(servers=[("127.0.0.1", relays[0].port)])
    print(len((await asker.lookupAddress("www.example.org"))[0]))
    relays[1].resolver.lookupAddress("www.example.org").addErrback(lambda failure: None)
    ports = relays[0].port, int(tls), int(web.partition(":")[2])
    idle = [socket.create_connection(("127.0.0.1", port)) for port in ports]
    await task.deferLater(reactor, 0.8)
    print(process(reactor) == before)
    for relay in relays:
        await relay.stopService()
    print(reactor.getDelayedCalls(), set(reactor.getReaders()) - readers, reactor.getWriters())
    await task.deferLater(reactor, 1.2)
    names = [thread.name for thread in threading.enumerate()]
    print([name for name in names if not name.startswith(("Main", "Pool"))], os.listdir())

task.react(main, sys.argv[1:])
"""


@pytest.mark.parametrize("kind", ["default", pytest.param("asyncio", marks=unix_only)])
def test_it_leaves_the_process_alone(kind, upstream, servers, certificates, tmp_path):
    silent = servers()
    silent.behave = lambda question: None
    with socket.create_server(("127.0.0.1", 0)) as mute:
        url, web = f"http://127.0.0.1:{mute.getsockname()[1]}/", f"127.0.0.1:{unused_port()}"
        arguments = upstream.spec, silent.spec, url, web, certificates.pem("a.org"), unused_port()
        done = subprocess.run(
            [sys.executable, "-c", CLEAN, kind, *map(str, arguments)],
            cwd=tmp_path,
            env=os.environ | {"TMPDIR": str(tmp_path)},
            capture_output=True,
            text=True,
            timeout=60,
        )
    assert (done.stdout.splitlines(), done.stderr) == (["1", "True", "[] set() []", "[] []"], "")


@pytest_twisted.ensureDeferred
async def test_a_subscription_needs_no_state_folder(start):
    with website({"/": page(b"ads.org")}) as site:
        relay = start(blacklist=f"http://127.0.0.1:{site.server_port}/")

        def is_blocked():
            return status(dns.query.udp(query("ads.org"), "127.0.0.1", 8, relay.port)) == "NXDOMAIN"

        assert await deferToThread(wait_for, is_blocked)


TAC = """
    from twisted.internet import reactor
    from twisted.logger import globalLogPublisher, jsonFileLogObserver
    from dnsrelay.tap import makeApplication

    def faulty():
        raise ZeroDivisionError("in another service")

    application = makeApplication("relay.toml")
    reactor.addSystemEventTrigger("after", "shutdown", faulty)
    globalLogPublisher.addObserver(jsonFileLogObserver(open("log.json", "w")))
"""


@unix_only
def test_the_daemon_gives_fields_to_other_observers_and_loses_no_last_line(relays, upstream):
    """This covers the use of the publisher's private `_observers`."""
    relay = relays(start=False)
    settings = f'port = {relay.port}\nupstream = "{upstream.spec}"\nstate-dir = "state"'
    (relay.folder / "relay.toml").write_text(settings)
    (relay.folder / "app.tac").write_text(textwrap.dedent(TAC))
    relay.launcher, relay.flags = twistd("-ny", "app.tac"), []
    relay.start().ask("www.example.org")
    wait_for(lambda: '"outcome": "relayed"' in (relay.folder / "log.json").read_text())
    relay.process.send_signal(signal.SIGTERM)
    relay.process.wait(15)
    log = relay.log
    Path(relay.folder / "output.log").unlink()  # its traceback is expected
    assert "in another service" in log and log.endswith("Server Shut Down.\n")


@pytest_twisted.ensureDeferred
async def test_an_observer_may_be_async(start, logged):
    async def observer(event):
        seen.append(event.name)
        raise ZeroDivisionError

    relay, seen = start(), []
    relay.observe(observer)
    await ask(relay)
    await deferLater(reactor, 0)
    assert seen == ["www.example.org"] and "An observer of queries has failed" in logged


def test_it_says_that_a_settings_files_log_file_is_not_written(start, write, logged):
    start(config=write("relay.toml", 'log-file = "relay.log"'))
    assert any(line.startswith("log-file is ignored") for line in logged)


EMBEDDING = """
from twisted.application.service import Application
from dnsrelay import RelayService

application = Application("app", {user})
relay = RelayService(port={port}, upstream={upstream!r}, web=0, state_dir={state!r})
relay.setServiceParent(application)
"""


@pytest.mark.skipif(sys.platform == "win32" or os.geteuid() != 0, reason="needs root")
@pytest.mark.parametrize(
    "flags, user, keeps_state",
    [(["--uid=65534", "-g", "65534"], "", False), ([], "uid=65534, gid=65534", True)],
)
def test_its_folder_goes_to_the_user_whom_twistd_becomes(
    relays, upstream, monkeypatch, flags, user, keeps_state
):
    with tempfile.TemporaryDirectory() as shared:
        os.chmod(shared, 0o1777)
        monkeypatch.setenv("TMPDIR", shared)
        app, state = relays(start=False), f"{shared}/state" if keeps_state else None
        tac = EMBEDDING.format(user=user, port=app.port, upstream=upstream.spec, state=state)
        (app.folder / "app.tac").write_text(tac)
        app.launcher, app.flags = twistd(*flags, "--pidfile=", "-ny", "app.tac"), []
        assert data(app.start().ask("www.example.org"))
        assert [path.stat().st_uid for path in Path(shared).glob("*/relay.json")] == [65534]
        app.process.send_signal(signal.SIGTERM)
        app.process.wait(15)
        assert "Permission denied" not in app.log
        assert os.listdir(shared) == ["state"] * keeps_state


@pytest_twisted.ensureDeferred
async def test_one_that_was_never_started_leaves_no_timer_either(upstream):
    before = set(reactor.getDelayedCalls())
    relay = RelayService(port=0, upstream=f"tcp://{upstream.spec}")
    await relay.resolver.lookupAddress("www.example.org")
    await relay.stopService()
    assert set(reactor.getDelayedCalls()) <= before


@pytest_twisted.ensureDeferred
async def test_a_doctor_check_that_outlasts_a_restart_leaves_the_new_stages_in_place(start, write):
    relay = start(hosts=write("table.txt", "10.0.0.1 www.example.org"))
    with relay._relay.markers.new("invalid"):
        await relay.stopService()
        write("table.txt", "10.0.0.2 www.example.org")
        relay.startService()
    assert data(await ask(relay)) == ["10.0.0.2"]
