"""Signing in with a code, and the names and proxies through which the dashboard is reached."""

import json
import socket

import pytest
from twisted.internet.task import Clock

from dnsrelay.web.codes import SECONDS, TRIES, SignInCodes
from support.machine import wait_for
from support.namespace import namespace


def test_a_code_serves_once():
    codes = SignInCodes()
    assert not codes.redeem("")
    code = codes.new()
    assert [codes.redeem(f"{code[:4]} {code[4:]}"), codes.redeem(code)] == [True, False]


@pytest.mark.parametrize(
    "wrong, seconds, holds",
    [(TRIES - 1, SECONDS - 1, True), (TRIES, 0, False), (0, SECONDS, False)],
)
def test_a_code_is_good_for_a_few_tries_and_minutes(wrong, seconds, holds):
    clock = Clock()
    codes = SignInCodes(clock.seconds)
    code = codes.new()
    assert not any(codes.redeem("é") for _ in range(wrong))
    clock.advance(seconds)
    assert codes.redeem(code) == holds


def test_hosts_and_origins(relays, write):
    relay = relays("--hosts", write("table.txt", "10.0.0.1 dns.example.com"))
    machine = socket.gethostname().partition(".")[0]
    for host, origin, status in [
        (f"{machine}.lan:8053", f"http://{machine}.lan:8053", 200),
        (f"{machine}.fritz.box", f"http://{machine}.fritz.box", 200),
        ("dns.example.com", "https://dns.example.com:8443", 200),
        ("127.0.0.1:8053", "https://dns.example.com", 200),
        (f"{machine}.evil.example", f"http://{machine}.evil.example", 403),
        ("127.0.0.1:8053", "http://127.0.0.1:3000", 403),
        ("127.0.0.1:8053", "http://localhost:3000", 403),
        ("127.0.0.1:8053", "http://10.0.0.66", 403),
        ("dns.example.com", "null", 403),
    ]:
        assert relay.http("/api/flush", "POST", Host=host, Origin=origin).status == status, origin


def test_another_site_can_neither_get_leave_nor_use_up_a_code(relays):
    relay = relays()
    body = json.dumps({"code": relay.json("web")["code"]})
    foreign = {"signed": False, "Origin": "http://evil.example"}
    assert not relay.http("/api/signin", "OPTIONS", **foreign).headers[
        "Access-Control-Allow-Origin"
    ]
    assert relay.http("/api/signin", "POST", body, **foreign).status == 403
    assert relay.info().token.encode() in relay.http("/api/signin", "POST", body, False).content


def test_a_first_run_on_a_home_network(tmp_path):
    """The router is a second relay, whose table gives this machine a name."""
    config = tmp_path / "etc/dnsrelay.toml"
    (tmp_path / "router.txt").write_text("10.7.0.5 pi.router.example")
    state = ["--state-dir", tmp_path / "state"]
    with namespace() as machine:
        machine.run("ip", "link", "add", "lan", "type", "veth", "peer", "other")
        machine.run("ip", "address", "add", "10.7.0.5/24", "dev", "lan")
        machine.run("ip", "link", "set", "lan", "up")
        said = machine.run("dnsrelay", "init", "--home", "--into", config.parent).stdout
        assert "DNS server to 10.7.0.5" in said and f"run --config {config}" in said
        router = ["-p", 5353, "-s", "127.0.0.1:9", "-f", tmp_path / "router.txt", "--web", "off"]
        machine.start("dnsrelay", *router, "--state-dir", tmp_path / "router")
        wait_for(lambda: (tmp_path / "router/relay.json").exists())
        machine.start("dnsrelay", "--config", config, "--upstream", "127.0.0.1:5353", *state)
        wait_for(lambda: not machine.run("dnsrelay", "status", *state, check=False).returncode)

        printed = machine.run("dnsrelay", "web", "--no-open", *state)
        assert len(printed.stdout.splitlines()) == 1
        assert "open http://10.7.0.5:8053/" in printed.stderr and "▄" in printed.stderr
        for host, is_served in {"pi.router.example": True, "pi.evil.example": False}.items():
            page = machine.run("curl", "--noproxy", "*", "-H", f"Host: {host}", "10.7.0.5:8053")
            assert ("<title>" in page.stdout) == is_served
