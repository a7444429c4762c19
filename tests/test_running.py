"""The relay as a process: starting it, and what real clients get."""

import re
import socket
import subprocess
from pathlib import Path

import pytest

from support.machine import program, unused_port, wait_for
from support.messages import data, status
from support.process import DNSRELAY, twistd

PROJECT = Path(__file__).parent.parent
SAMPLE = PROJECT / "dnsrelay.txt"


@pytest.mark.parametrize(
    "client, option", [("dig", "-p{}"), ("nslookup", "-port={}")], ids=["dig", "nslookup"]
)
def test_real_clients_through_a_real_upstream(relays, real_unbound, client, option):
    relay = relays("--hosts", SAMPLE, "--upstream", f"127.0.0.1:{real_unbound['udp']}")
    server = "@127.0.0.1" if client == "dig" else "127.0.0.1"
    expected = {
        "ads.example.com": "NXDOMAIN",
        "nas.home.arpa": "192.168.1.10",
        "www.example.org": "198.51.100.53",
    }
    for name, text in expected.items():
        line = [program(client), option.format(relay.port), name, server]
        assert text in subprocess.run(line, capture_output=True, text=True, timeout=20).stdout


@pytest.mark.parametrize("way", ["run", "tac"])
def test_the_other_ways_to_start(relays, upstream, way):
    relay = relays("--hosts", SAMPLE, start=False)
    relay.launcher = [*DNSRELAY, "run"]
    if way == "tac":
        settings = f"port = {relay.port}\nstate-dir = 'state'\nhosts = '{SAMPLE}'\n"
        (relay.folder / "dnsrelay.toml").write_text(settings + f"upstream = '{upstream.spec}'")
        relay.launcher, relay.flags = twistd("-ny", str(PROJECT / "dnsrelay.tac")), []
    assert relay.start().blocks("ads.example.com")
    relay.says("ads.example.com A blocked")


def test_the_log_and_its_copy(relays, upstream, tmp_path):
    relay = relays("--hosts", SAMPLE, "--log-file", tmp_path / "copy.log", "-dd")
    relay.says(f"Upstream: {upstream.spec}")
    assert f"127.0.0.1:{relay.port}" in relay.log and "dnsrelay.txt: 7 names" in relay.log
    assert not upstream.heard
    relay.ask("www.example.org", id=4242)
    relay.says("id 4242, NOERROR, flags qr rd ra, 1 question, 1 answer")
    assert re.search(r"0000  10 92 01 00 .* 03 77 77 77  \.+www\n", relay.log)
    assert re.search(
        rf"A relayed 198.51.100.7 [\d.]+ ms id=4242 upstream={upstream.spec}", relay.log
    )
    wait_for(lambda: "www.example.org. 600 IN A" in (tmp_path / "copy.log").read_text())


def test_quiet_and_no_aaaa(relays, upstream):
    relay = relays("--quiet", "--no-aaaa")
    reply = relay.ask("www.example.org", "AAAA")
    relay.stop()
    assert (status(reply), reply.answer, upstream.heard) == ("NOERROR", [], [])
    assert "www.example.org" not in relay.log


def test_an_edit_reaches_memoized_answers(relays, write):
    table = write("table.txt", "10.0.0.1 nas.example.org")
    relay = relays("--hosts", table)
    assert [data(relay.ask("nas.example.org")) for _ in range(4)] == [["10.0.0.1"]] * 4
    write("new.txt", "10.0.0.2 nas.example.org").replace(table)
    wait_for(lambda: data(relay.ask("nas.example.org")) == ["10.0.0.2"])


@pytest.mark.parametrize(
    "flags, complaint",
    [
        (["--hosts", "absent.txt"], "absent.txt: No such file"),
        (["--balance", "fair"], "rotate, one or off"),
        (["--web", "192.0.2.99:8053"], "no such address"),
        (["--log-file", "no/folder/log"], "cannot write the log"),
        (["--state-dir", SAMPLE], "is not a folder"),
    ],
)
def test_a_mistake_ends_in_one_line(relays, flags, complaint):
    assert complaint in relays(*flags, start=False).refusal()


def test_a_taken_port(relays):
    relay = relays(start=False)
    with socket.create_server(("127.0.0.1", relay.port)):
        assert f"{relay.port}: the port is in use" in relay.refusal()


def test_a_forwarded_zone_works_while_the_internet_is_down(relays, servers):
    office = servers()
    dead = f"127.0.0.1:{unused_port()}"
    relay = relays("--upstream", dead, "--forward", f"10.in-addr.arpa={office.spec}")
    assert status(relay.ask("www.example.org")) == "SERVFAIL"
    assert status(relay.ask("1.0.0.10.in-addr.arpa", "PTR")) == "NOERROR"
