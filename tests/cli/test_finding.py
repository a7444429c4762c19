"""Commands and a relay that cannot write to its state folder."""

import json
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from dnsrelay.storage import relayinfo
from support.machine import unix_only, unused_port, wait_for
from support.namespace import namespace
from support.process import run


class SmallDisk:
    """A relay whose state folder is on a small disk, in a namespace of its own."""

    def __init__(self, machine, folder):
        self.machine, self.folder, self.state = machine, folder, folder / "state"
        folder.mkdir()
        machine.run("mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", folder)
        self.files = Path(f"{machine.root}{self.state}")
        self.filler = self.files.parent / "filler"

    def start(self, web="127.0.0.1:8053"):
        flags = ["--upstream", "127.0.0.1:9", "--web", web, "--state-dir", self.state]
        self.machine.start(sys.executable, "-m", "dnsrelay", "run", *flags)
        wait_for(lambda: ":53 " in self.machine.run("ss", "-ltn").stdout, 60)

    def stop(self):
        self.machine.processes[-1].terminate()
        self.machine.processes[-1].wait(30)

    def remount(self, mode):
        self.machine.run("mount", "-o", f"remount,{mode}", self.folder)

    def fill(self):
        with pytest.raises(OSError, match="No space"):
            self.filler.write_bytes(bytes(5 << 20))

    def command(self, *words):
        line = ["-m", "dnsrelay", *words, "--state-dir", self.state]
        return self.machine.run(sys.executable, *line, check=False)


@pytest.fixture
def disk(tmp_path):
    with namespace() as machine:
        yield SmallDisk(machine, tmp_path / "disk")


def test_on_a_read_only_disk_a_relay_is_reached_at_its_earlier_address(disk):
    disk.start(), disk.stop()
    disk.remount("ro")
    assert "no relay is running" in disk.command("status").stderr
    disk.start()
    problems = json.loads(disk.command("status", "--json").stdout)["problems"]
    assert any("cannot write its address" in problem["cause"] for problem in problems)
    done = disk.command("doctor")
    assert done.returncode == 1 and "Mount the disk for writing" in done.stdout


def test_on_a_read_only_disk_why_gives_its_verdict_without_the_history(disk):
    disk.start()
    assert disk.command("block", "ads.example.org").returncode == 0
    disk.stop()
    disk.remount("ro")
    disk.start()
    done = disk.command("why", "ads.example.org", "--json")
    assert done.returncode == 0, done.stderr
    said = json.loads(done.stdout)
    assert (said["verdict"], said["visits"]) == ("blocked", None)


@pytest.mark.parametrize("earlier", ["127.0.0.1:8054", "off", None])
def test_a_relay_that_cannot_be_reached_is_not_denied(disk, earlier):
    if earlier:
        disk.start(earlier), disk.stop()
    else:
        disk.files.mkdir()
    disk.remount("ro")
    disk.start()
    done = disk.command("status")
    assert done.returncode == 1
    assert "a relay is running" in done.stderr and "the disk is read-only" in done.stderr
    disk.remount("rw")
    wait_for(lambda: disk.command("status").returncode == 0)
    assert "its address" not in disk.command("status", "--json").stdout


def test_on_a_full_disk_a_relay_is_reached_once_there_is_room(disk):
    disk.fill()
    disk.start()
    said = disk.command("status").stderr
    assert "a relay is running" in said and "the disk is full" in said
    disk.filler.unlink()
    wait_for(lambda: disk.command("status").returncode == 0)


def test_with_a_folder_that_cannot_be_made_a_command_says_that_it_cannot_tell(disk):
    disk.remount("ro")
    disk.start()
    assert "cannot tell whether a relay is running" in disk.command("status").stderr


@pytest.fixture
def stranger():
    """Run another program on a port. It records requests, and replies with `prove(challenge)`."""

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_GET(self):
            server.heard.append(str(self.headers))
            self.send_response(200)
            challenge = self.headers.get(relayinfo.CHALLENGE_HEADER, "")
            self.send_header(relayinfo.PROOF_HEADER, server.prove(challenge))
            self.send_header("Content-Length", "0")
            self.end_headers()

        do_POST = do_GET

    with HTTPServer(("127.0.0.1", unused_port()), Handler) as server:
        server.heard, server.url = [], f"http://127.0.0.1:{server.server_port}/"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def rewrite_address(relay, without="", **changes):
    path = relay.state / "relay.json"
    wait_for(path.exists)
    address = json.loads(path.read_text()) | changes
    path.write_text(json.dumps({key: address[key] for key in address.keys() - {without}}))


def test_the_token_is_not_sent_to_a_program_that_passes_on_the_relays_proof(relays, stranger):
    relay = relays()
    real = relay.info()
    assert relay.http("/healthz", x_dnsrelay_challenge="1").headers[relayinfo.PROOF_HEADER]
    stranger.prove = lambda challenge: relayinfo.proof(real.token, real.web, challenge.encode())
    rewrite_address(relay, web=stranger.url)
    for words in (["status"], ["web", "--no-open"]):
        done = relay.run(*words)
        assert done.returncode == 1 and "does not know the token" in done.stderr
        assert real.token not in done.stdout
    assert stranger.heard and real.token not in "".join(stranger.heard)


@unix_only
def test_an_earlier_releases_address_is_trusted_only_if_it_could_have_been_replaced(relays):
    relay = relays()
    rewrite_address(relay, without="proof")
    assert relay.run("status").returncode == 0
    relay.state.chmod(0o500)
    try:
        assert "not permitted" in relay.run("status").stderr
    finally:
        relay.state.chmod(0o700)


def test_a_lock_file_alone_is_no_relay(tmp_path):
    (tmp_path / "lock").touch()
    assert run("status", "--state-dir", tmp_path).returncode == 3
