"""Port 53 and the machine's own resolver. Each test has a network with nothing but loopback."""

import json
import sys
from pathlib import Path

import pytest

from support.machine import wait_for
from support.namespace import namespace


class Machine:
    def __init__(self, inside, folder):
        self.inside, self.state = inside, folder / "state"
        self.resolv_conf = folder / "resolv.conf"
        self.resolv_conf.write_text("nameserver 192.0.2.1\n")
        inside.run("mount", "--bind", self.resolv_conf, "/etc/resolv.conf")
        inside.run("mount", "-t", "tmpfs", "tmpfs", "/run")

    def asks(self, *servers, behind_stub=False):
        lines = "".join(f"nameserver {server}\n" for server in servers)
        self.resolv_conf.write_text("nameserver 127.0.0.53\n" if behind_stub else lines)
        if behind_stub:
            folder = Path(self.inside.root, "run/systemd/resolve")
            folder.mkdir(parents=True, exist_ok=True)
            (folder / "resolv.conf").write_text(lines)

    def start(self, port, *line):
        self.inside.start(*line)
        wait_for(lambda: f":{port} " in self.inside.run("ss", "-ltn").stdout, 60)
        return self.inside.processes[-1]

    def dnsmasq(self, address, port=53):
        flags = ["-d", "-C", "/dev/null", "-R", "-h", "-z", "--local=/#/", "--local=/./"]
        return self.start(port, "dnsmasq", *flags, "-a", address, "-p", port)

    def relay(self, *flags, upstream=("--upstream", "127.0.0.1:9")):
        flags = [*upstream, "--state-dir", self.state, *flags]
        self.start(53, sys.executable, "-m", "dnsrelay", "run", *flags)

    def doctor(self, *words):
        """Return the checks by topic and subject, and the text of the problems."""
        line = ["-m", "dnsrelay", "doctor", "--json", "--state-dir", self.state, *words]
        done = self.inside.run(sys.executable, *line, check=False)
        assert (done.returncode, done.stderr) == (1, "")
        result = json.loads(done.stdout)
        checks = {f"{c['topic']} {c['subject']}".strip(): c["state"] for c in result["checks"]}
        return checks, str(result["problems"])


@pytest.fixture
def machine(tmp_path):
    with namespace() as inside:
        yield Machine(inside, tmp_path)


def test_with_no_relay_it_names_what_holds_the_port(machine):
    holder = machine.dnsmasq("127.0.0.1")
    checks, problems = machine.doctor()
    assert checks["relay"] == checks["port 53"] == "problem" and "service" in checks
    assert f"dnsmasq (pid {holder.pid})" in problems and "port=0" in problems
    assert not machine.state.exists()


def test_a_program_on_another_address_is_in_the_way_only_of_the_wildcard(machine, write):
    machine.dnsmasq("127.0.0.53")
    assert machine.doctor()[0]["port 53"] == "ok"
    settings = write("relay.toml", 'interface = "0.0.0.0"')
    assert machine.doctor("--config", settings)[0]["port 53"] == "problem"


def test_with_no_relay_it_tries_what_the_settings_name(machine, write):
    machine.dnsmasq("127.0.0.1", 5300)
    write("table.txt", "127.0.0.1 router.example")
    settings = 'upstream = ["router.example:5300", "127.0.0.1:9"]\nhosts = "table.txt"\n'
    path = write("relay.toml", settings + 'blacklist = "gone.txt"')
    checks, problems = machine.doctor("--config", path)
    assert checks["upstream router.example:5300"] == "ok"
    assert checks["upstream 127.0.0.1:9"] == "problem" and "gone.txt cannot be read" in problems


def test_broken_settings_do_not_stop_the_other_checks(machine, write):
    checks, problems = machine.doctor("--config", write("relay.toml", "port = "))
    assert "not valid TOML" in problems and checks["port 53"] == "ok"


@pytest.mark.parametrize("behind_stub", [False, True])
def test_a_machine_that_points_at_a_relay_that_is_not_there(machine, behind_stub):
    machine.asks("192.0.2.1", behind_stub=behind_stub)
    assert machine.doctor()[0]["this machine"] == "ok"
    machine.asks("127.0.0.1", behind_stub=behind_stub)
    assert "nothing listens on port 53 of 127.0.0.1" in machine.doctor()[1]


def test_a_relay_for_this_machine_alone_must_be_its_only_resolver(machine):
    machine.relay()
    for behind_stub, cure in [(False, "nameserver 127.0.0.1"), (True, "resolvectl")]:
        for servers in (["192.0.2.1"], ["127.0.0.1", "192.0.2.1"]):
            machine.asks(*servers, behind_stub=behind_stub)
            checks, problems = machine.doctor()
            assert checks["this machine"] == "problem" and cure in problems
        machine.asks("127.0.0.1", behind_stub=behind_stub)
        assert machine.doctor()[0]["this machine"] == "ok"


def test_a_server_for_others_need_not_use_itself_or_have_all_its_addresses(machine):
    machine.relay("--interface", "127.0.0.1", "--interface", "192.0.2.7")
    checks, _ = machine.doctor()
    assert checks["this machine"] == "note"
    assert checks.get("listener 192.0.2.7:53 (UDP)", "untested") == "untested"


@pytest.mark.parametrize("upstream", [(), ("--upstream", "127.0.0.1:9")])
def test_with_no_server_given_the_machines_own_resolvers_are_tested(machine, upstream):
    machine.dnsmasq("127.0.0.2")
    machine.asks("127.0.0.2")
    machine.relay("--web", "127.0.0.1:8053", upstream=upstream)
    wait_for((machine.state / "relay.json").exists)
    signed = f"Authorization: Bearer {(machine.state / 'token').read_text()}"
    url = "http://127.0.0.1:8053/api/probe"
    done = machine.inside.run("curl", "--noproxy", "*", "-X", "POST", "-H", signed, url)
    (found,) = json.loads(done.stdout)["defaults"]
    assert (found["upstream"], found["problem"]) == ("127.0.0.2:53", "")
