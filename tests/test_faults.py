"""What a relay survives. Those that need a machine of their own are in daemon/test_daemon.py."""

import contextlib
import http.client
import os
import signal
import socket
import subprocess
import sys
import threading

import pytest

from support.machine import linux_only, unix_only, wait_for
from support.messages import data, query, read, status
from support.peers import ordinary


@unix_only
def test_sighup_applies_settings_keeps_them_if_the_new_are_bad_and_names_restarts(
    relays, write, servers, upstream
):
    other = servers()
    write("r.toml", f'upstream = "{upstream.spec}"')
    relay = relays(
        "--config", write("list.txt", "ads.org").with_name("r.toml"), default_upstream=False
    )
    relay.ask("www.example.org")
    write("r.toml", f'upstream = "{other.spec}"\nblacklist = "list.txt"\nhistory-days = 1')
    relay.process.send_signal(signal.SIGHUP)
    relay.says("history-days has changed, which needs a restart")
    assert relay.blocks("ads.org") and relay.ask("www.example.org") and len(other.heard) == 1
    write("r.toml", f'upstream = "{other.spec}"\nblacklist = "absent.txt"')
    relay.process.send_signal(signal.SIGHUP)
    relay.says("Not reloaded: cannot read")
    assert relay.blocks("ads.org") and "absent.txt" in relay.run("reload").stderr


@unix_only
@pytest.mark.parametrize("tcp", [False, True])
def test_sigterm_finishes_queries_in_flight(relays, upstream, tcp):
    relay = relays()

    def slowly(question):
        if len(upstream.heard) == 1:  # and not again when the query is resent
            relay.process.terminate()
        threading.Event().wait(0.4)
        return ordinary(question)

    upstream.behave = slowly
    assert data(relay.ask("www.example.org", tcp=tcp)) == ["198.51.100.7"]
    relay.process.wait(15)
    assert b"\3www" in (relay.state / "cache").read_bytes()


def test_a_second_relay_on_the_same_state_folder(relays):
    first = relays()
    assert "another relay is using" in relays("--state-dir", first.state, start=False).refusal()
    assert first.json("status")["version"]


@pytest.mark.parametrize("junk", [b"", b"\xff\0" * 3000], ids=["emptied", "overwritten"])
def test_damaged_state_is_set_aside_and_reported(relays, write, junk):
    relay = relays("--blacklist", write("list.txt", "ads.org"))
    relay.api("rules", "POST", action="block", name="a.org")
    relay.stop()
    for path in relay.state.rglob("*"):
        if path.is_file():
            path.write_bytes(junk)
    assert relay.start().blocks("ads.org") and not relay.blocks("a.org")
    relay.api("rules", "POST", action="block", name="b.org")
    assert len(relay.api("queries")["queries"]) == 2
    (rules,) = relay.state.glob("rules.db.set-aside-*")
    assert rules.read_bytes() == junk and relay.says(rules.name)


def test_kill_9_in_the_middle_of_writes_loses_no_acknowledged_rule(relays):
    relay = relays()
    acknowledged = []

    def keep_blocking():
        with contextlib.suppress(OSError, http.client.HTTPException, TypeError, ValueError):
            for _ in range(5000):
                name = f"n{len(acknowledged)}.org"
                acknowledged.append(relay.api("rules", "POST", action="block", name=name)["name"])

    for wanted in (10, 25, 40):
        writer = threading.Thread(target=keep_blocking)
        writer.start()
        wait_for(lambda wanted=wanted: len(acknowledged) >= wanted)
        relay.kill()
        writer.join()
        kept = {rule["name"] for rule in relay.start().api("rules")["rules"]}
        assert kept >= set(acknowledged)


@linux_only
def test_out_of_file_descriptors(relays, write):
    import resource

    table = write("table.txt", "10.0.0.1 nas.org")
    relay = relays("--hosts", table)
    relay.ask("cached.example.org")
    limit = resource.prlimit(relay.process.pid, resource.RLIMIT_NOFILE)
    resource.prlimit(relay.process.pid, resource.RLIMIT_NOFILE, (3, limit[1]))
    write("table.txt", "10.0.0.2 nas.org")
    relay.says("Too many open files")
    with socket.create_connection(("127.0.0.1", relay.port)):
        assert status(relay.ask("new.example.org")) == "SERVFAIL"
        assert data(relay.ask("nas.org")) == ["10.0.0.1"] and data(relay.ask("cached.example.org"))
    resource.prlimit(relay.process.pid, resource.RLIMIT_NOFILE, limit)
    wait_for(lambda: data(relay.ask("nas.org")) == ["10.0.0.2"])
    assert data(relay.ask("other.example.org", tcp=True)) and "is down" not in relay.log


@pytest.mark.parametrize("output", ["blocked", "closed"])
def test_standard_output_that_nobody_reads(relays, output):
    relay = relays("-dd", start=False).start(stdout=subprocess.PIPE)
    with relay.process.stdout:
        if output == "closed":
            relay.process.stdout.close()
        for number in range(400):  # far more than a pipe holds
            assert data(relay.ask(f"{'x' * 60}.{'y' * 60}.n{number}.localhost"))
        assert relay.api("status")["queries"]["local"] == 400
        assert data(relay.ask("www.example.org"))
        relay.stop()
        assert relay.process.returncode == (1 if sys.platform == "win32" else -signal.SIGTERM)


SHIFTED_CLOCKS = """
import pathlib, sys, time

def shifted(clock, name):
    return lambda: clock() + float(pathlib.Path(name).read_text())

time.time = shifted(time.time, "calendar")
from dnsrelay.platform import system
system.monotonic = shifted(system.monotonic, "asleep")
from dnsrelay.cli.main import main
sys.exit(main())
"""


@unix_only
def test_a_clock_jump_and_a_sleep(relays, upstream):
    def shift(clock, seconds):
        (relay.folder / "next").write_text(str(seconds))
        os.replace(relay.folder / "next", relay.folder / clock)

    relay = relays(start=False)
    relay.launcher = [sys.executable, "-c", SHIFTED_CLOCKS, "run"]
    shift("calendar", 0)
    shift("asleep", 0)
    relay.start().ask("www.example.org")
    for seconds in (86400, -86400):
        shift("calendar", seconds)
        assert all(500 < relay.ask("www.example.org").answer[0].ttl <= 600 for _ in range(4))
    upstream.behave = lambda question: upstream.count("lost.org") > 1 and ordinary(question)
    assert data(relay.ask("lost.org")), "the timer that resends must still run"
    assert upstream.count("www.example.org") == 1
    shift("asleep", 3600)
    assert relay.ask("www.example.org") and upstream.count("www.example.org") == 2


def test_local_answers_go_on_while_the_upstream_is_saturated(relays, upstream):
    relay = relays("--quiet")
    relay.ask("www.example.org")
    upstream.replies = lambda *asked: []
    with socket.socket(type=socket.SOCK_DGRAM) as flood:
        for number in range(4500):
            flood.sendto(query(f"n{number}.example.net").to_wire(), ("127.0.0.1", relay.port))
            if number % 100 == 0:
                assert data(relay.ask("localhost")) and data(relay.ask("www.example.org"))
        flood.settimeout(8)
        refusal = read(flood.recv(512))
    assert status(refusal) == "SERVFAIL"
