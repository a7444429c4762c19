"""The daemon on port 53, as the only resolver of a machine."""

import json
import os
import signal
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import pytest

from support.browser import QUIET
from support.machine import wait_for
from support.namespace import namespace

UPSTREAM = "10.53.0.1"


@pytest.fixture
def folder():
    with tempfile.TemporaryDirectory() as name:  # only root may enter pytest's tmp_path
        os.chmod(name, 0o755)
        yield Path(name)


@pytest.fixture
def machine(folder):
    """A namespace with Unbound on its second address, and the C library pointed at loopback."""
    settings = [
        f"interface: {UPSTREAM}",
        "access-control: 10.0.0.0/8 allow",
        *(f'{name}: ""' for name in ("username", "chroot", "pidfile")),
        'local-zone: "." refuse',
        'local-zone: "example.org." redirect',
        'local-data: "example.org. 1 A 127.0.0.80"',
    ]
    (folder / "unbound.conf").write_text("server:\n" + "\n".join(settings))
    (folder / "resolv.conf").write_text("nameserver 127.0.0.1\n")
    (folder / "table.txt").write_text("0.0.0.0 ads.example.org\n10.0.0.1 nas.example.org\n")
    with namespace() as machine:
        machine.run("mount", "--bind", folder / "resolv.conf", "/etc/resolv.conf")
        machine.run("ip", "address", "add", f"{UPSTREAM}/32", "dev", "lo")
        machine.start("unbound", "-d", "-c", folder / "unbound.conf")
        wait_for(lambda: not machine.run("dig", f"@{UPSTREAM}", check=False).returncode)
        yield machine


def is_running(pid):
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().split()[2] != "Z"
    return False


def stop(pid):
    os.kill(pid, signal.SIGTERM)
    wait_for(lambda: not is_running(pid))


@pytest.fixture
def daemon(machine, folder):
    """Start the daemon with twistd's and the relay's flags, and return its process id."""
    pids = []

    def start(*flags):
        twistd = ["--uid", "nobody", "--pidfile", "pid", "--logfile", "state/log"]
        relay = ["--hosts", "table.txt", "--state-dir", "state", *flags]
        # An earlier daemon could not remove this after dropping root.
        (folder / "pid").unlink(missing_ok=True)
        machine.run("twistd", *twistd, "dnsrelay", *relay, cwd=folder)
        pids.append(int((folder / "pid").read_text()))
        return pids[-1]

    yield start
    for pid in filter(is_running, pids):
        stop(pid)
    assert "Traceback" not in (folder / "state/log").read_text()


def address(machine, name):
    return machine.run("getent", "hosts", name, check=False).stdout.partition(" ")[0]


def test_it_drops_root_and_still_reloads_and_keeps_state(machine, daemon, folder):
    (folder / "list.txt").write_text("old.example.org\n")
    pid = daemon("--upstream", UPSTREAM, "--blacklist", "list.txt")
    assert "Uid:\t65534\t65534\t65534" in Path(f"/proc/{pid}/status").read_text()
    found = [address(machine, f"{label}.example.org") for label in ("ads", "nas", "www")]
    assert found == ["", "10.0.0.1", "127.0.0.80"]

    large = "".join(f"name-{number}.example.org\n" for number in range(10_000))
    (folder / "list.txt").write_text(large + "bücher.example.org\n", encoding="utf-16")
    os.kill(pid, signal.SIGHUP)
    wait_for(lambda: not address(machine, "name-9999.example.org"))
    for words in (["block", "www.example.org"], ["log"], ["status"], ["preview", "list.txt"]):
        machine.run("dnsrelay", *words, "--state-dir", "state", cwd=folder)
    stop(pid)
    state = folder / "state"
    assert {path.stat().st_uid for path in [state, *state.rglob("*")]} == {65534}
    assert (state / "cache").exists() and state.stat().st_mode & 0o077 == 0
    daemon("--upstream", UPSTREAM)
    assert not address(machine, "www.example.org")


def test_chromium_as_a_client(machine, daemon, folder):
    daemon("--upstream", UPSTREAM)
    (folder / "index.html").write_text(
        '<body><script src="http://ads.example.org/a.js" onerror="document.write(`no ${1} ad`)">'
        "</script>"
    )
    machine.start(sys.executable, "-m", "http.server", "-b", "127.0.0.80", "-d", folder, 80)
    wait_for(lambda: "127.0.0.80:80" in machine.run("ss", "-ltn").stdout)
    options = ["--headless", "--no-sandbox", f"--user-data-dir={folder}/profile", *QUIET]
    page = machine.run("chromium", *options, "--dump-dom", "http://www.example.org/").stdout
    assert "no 1 ad" in page
    wait_for(lambda: "ads.example.org A blocked" in (folder / "state/log").read_text())


def test_the_network_goes_away_and_comes_back(machine, daemon, folder):
    (folder / "resolv.conf").write_text(f"nameserver 127.0.0.1\nnameserver {UPSTREAM}\n")
    daemon()  # uses the system's resolvers, except itself

    def dig(name):
        return machine.run("dig", "@127.0.0.1", name).stdout

    assert "127.0.0.80" in dig("www.example.org")
    machine.run("ip", "address", "delete", f"{UPSTREAM}/32", "dev", "lo")
    wait_for(lambda: "Stale Answer" in dig("www.example.org"))
    assert "SERVFAIL" in dig("new.example.org")
    machine.run("ip", "address", "add", f"{UPSTREAM}/32", "dev", "lo")
    wait_for(lambda: "127.0.0.80" in dig("new.example.org"))
    status = machine.run("dnsrelay", "status", "--json", "--state-dir", folder / "state").stdout
    assert [(u["name"], u["up"]) for u in json.loads(status)["upstreams"]] == [
        (f"{UPSTREAM}:53", True)
    ]


def test_systemd_resolved_on_port_53(machine, folder):
    hold = (
        "import socket, time; s = socket.socket(type=2); s.bind(('127.0.0.53', 53)); time.sleep(60)"
    )
    machine.start(sys.executable, "-c", hold)
    wait_for(lambda: "127.0.0.53:53" in machine.run("ss", "-lun").stdout)
    done = machine.run("twistd", "dnsrelay", "-i", "0.0.0.0", check=False, cwd=folder)
    (line,) = done.stderr.splitlines()
    assert done.returncode and "DNSStubListener=no" in line


def test_port_53_without_privilege(machine, folder):
    drop = ["--bounding-set=-net_bind_service", sys.executable, "-m", "dnsrelay"]
    done = machine.run("setpriv", *drop, "run", check=False, cwd=folder)
    (line,) = done.stderr.splitlines()
    assert done.returncode and "sudo" in line and "--port" in line


@pytest.mark.parametrize("trouble", ["full", "read-only"])
def test_a_bad_disk_stops_no_answer_and_loses_no_rule(machine, folder, trouble):
    disk = folder / "disk"
    disk.mkdir()
    machine.run("mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", disk)
    (folder / "list.txt").write_text("old.example.org")
    flags = ["--upstream", UPSTREAM, "--state-dir", disk, "--blacklist", folder / "list.txt"]

    def restart():
        machine.start("dnsrelay", "run", *flags, "--log-file", folder / "log")
        wait_for(lambda: address(machine, "www.example.org"))
        return machine.processes[-1]

    def block(name):
        return machine.run("dnsrelay", "block", name, "--state-dir", disk, check=False)

    relay = restart()
    assert block("a.example.org").returncode == 0
    if trouble == "full":
        machine.run("dd", "if=/dev/zero", f"of={disk}/filler", "bs=1k", "count=4000", check=False)
        refused = block("b.example.org")
        assert refused.returncode == 1 and "disk" in refused.stderr
        assert address(machine, "b.example.org")
    relay.terminate()
    assert relay.wait(15) == 0
    if trouble == "read-only":
        machine.run("mount", "-o", "remount,ro", disk)
    (folder / "list.txt").write_text("new.example.org")
    restart()
    assert not address(machine, "a.example.org") and not address(machine, "new.example.org")
    wait_for(lambda: "Cannot write" in (folder / "log").read_text())
    assert "Traceback" not in (folder / "log").read_text()


def test_the_relay_follows_the_systems_resolvers(machine, daemon, folder):
    (folder / "resolv.conf").write_text("nameserver 127.0.0.1\nnameserver 127.0.0.99\n")
    daemon()
    assert not address(machine, "www.example.org")
    (folder / "resolv.conf").write_text(f"nameserver 127.0.0.1\nnameserver {UPSTREAM}\n")
    wait_for(lambda: f"has changed. Upstream: {UPSTREAM}" in (folder / "state/log").read_text())
    assert address(machine, "www.example.org") == "127.0.0.80"


def add_link(machine, name, address):
    for line in [f"link add {name} type veth peer name {name}p", f"link set {name}p up"]:
        machine.run("ip", *line.split())
    machine.run("ip", "link", "set", name, "up")
    machine.run("ip", "address", "add", address, "dev", name, *["nodad"] * (":" in address))


def test_answers_are_fetched_again_on_another_network_only(machine, daemon, folder):
    def cached_answers():
        status = machine.run("dnsrelay", "status", "--json", "--state-dir", folder / "state")
        return json.loads(status.stdout)["cache"]["entries"]

    def join(address):
        machine.run("ip", "address", "flush", "dev", "wlan0")
        machine.run("ip", "address", "add", address, "dev", "wlan0")

    add_link(machine, "wlan0", "192.168.1.5/24")
    pid = daemon("--upstream", UPSTREAM)
    machine.run("dig", "@127.0.0.1", "www.example.org")
    stop(pid)
    add_link(machine, "docker0", "172.17.0.1/16")
    pid = daemon("--upstream", UPSTREAM)
    assert cached_answers() == 1

    join("10.20.0.5/24")
    wait_for(lambda: "This is another network" in (folder / "state/log").read_text())
    assert cached_answers() == 0

    machine.run("dig", "@127.0.0.1", "www.example.org")
    stop(pid)
    join("192.168.1.5/24")
    daemon("--upstream", UPSTREAM)
    assert cached_answers() == 0


def test_a_link_local_upstream_on_every_transport(machine, daemon, folder, certificates):
    add_link(machine, "wlan0", "fe80::53/64")
    router = ["--interface", "fe80::53%wlan0", "--state-dir", folder / "router", "--quiet"]
    router += ["--tls-port", 853, "--https-port", 443, "--cert", certificates.pem("fe80::53")]
    machine.start("dnsrelay", "run", "--upstream", UPSTREAM, *router)
    wait_for(lambda: ":443" in machine.run("ss", "-ltn").stdout)
    for scheme in ("udp", "tcp", "tls", "https"):
        for zone, said in [("wlan0", "127.0.0.80"), ("absent0", "no interface absent0")]:
            words = ["--ca-file", certificates.ca_file, f"@{scheme}://[fe80::53%{zone}]", "-r", 0]
            assert (
                said in machine.run("dnsrelay", "query", *words, "example.org", check=False).stdout
            )

    (folder / "resolv.conf").write_text("nameserver 127.0.0.1\nnameserver fe80::53%wlan0\n")
    daemon()
    assert address(machine, "www.example.org") == "127.0.0.80"


@pytest.mark.parametrize("late", ["10.9.0.2", "fd09::2"])
def test_an_address_that_is_not_there_yet_is_waited_for(machine, folder, late):
    """The portable code keeps root here, because it binds only after the address appears."""
    user = [] if os.environ.get("DNSRELAY_PORTABLE") else ["--uid", "nobody"]
    flags = ["-i", "127.0.0.1", "-i", late, "-s", UPSTREAM, "--state-dir", folder / "state"]
    machine.start("twistd", "-n", *user, "--logfile", folder / "log", "dnsrelay", *flags)
    wait_for(lambda: address(machine, "www.example.org"))
    wait_for(lambda: f"waiting for {late}" in (folder / "log").read_text())
    add_link(machine, "eth0", late)
    for way in ("+notcp", "+tcp"):
        line = [way, "+time=1", f"@{late}", "example.org"]
        wait_for(lambda line=line: "127.0.0.80" in machine.run("dig", *line, check=False).stdout)


def test_with_a_socket_for_each_address_they_may_come_and_go(machine, folder, monkeypatch):
    monkeypatch.setenv("DNSRELAY_PORTABLE", "1")
    flags = ["-i", "0.0.0.0", "-p", 5300, "-s", UPSTREAM, "--state-dir", folder / "state"]
    machine.start("dnsrelay", "run", *flags)
    wait_for(lambda: "127.0.0.1:5300" in machine.run("ss", "-lun").stdout)
    add_link(machine, "eth0", "10.9.0.2")
    wait_for(lambda: not machine.run("dig", "-p5300", "@10.9.0.2", check=False).returncode)
    machine.run("ip", "link", "delete", "eth0")
    wait_for(lambda: "10.9.0.2" not in machine.run("ss", "-lun").stdout)
