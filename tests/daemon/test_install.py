"""Installing, with real relays under a manager that only starts processes."""

import json
import subprocess

import pytest

from dnsrelay.daemon.install import install
from dnsrelay.daemon.managers import ServiceSpec
from dnsrelay.errors import UserError
from dnsrelay.platform import system
from support.machine import unused_port
from support.messages import data
from support.process import DNSRELAY


class Manager:
    def __init__(self, relay):
        self.relay, self.stored, self.finished = relay, None, False
        self.flags = list(map(str, relay.flags))
        relay.launcher = [*DNSRELAY, "run"]

    def install(self, *flags):
        spec = ServiceSpec([*self.flags, *map(str, flags)], self.relay.state, None, [])
        return install(self, spec)

    def definition(self, spec):
        return json.dumps(spec.flags)

    def installed(self):
        return self.stored

    def prepare(self, spec):
        self.finished = False

    def start(self, definition):
        self.relay.stop()
        self.stored, self.relay.flags = definition, json.loads(definition)
        self.relay.launch(stderr=subprocess.PIPE)

    def finish(self, spec):
        self.finished = True

    def remove(self):
        self.relay.stop()
        self.stored = None

    def state(self):
        return "running" if self.relay.process.poll() is None else "stopped"

    def last_error(self, spec):
        return self.relay.process.stderr.read().decode()


@pytest.fixture
def manager(relays, monkeypatch, tmp_path):
    monkeypatch.setattr(system, "SYSTEM_STATE_DIR", tmp_path / "none")
    return Manager(relays(start=False, default_upstream=False))


def test_a_first_failure_shows_its_reason_and_leaves_nothing(manager, upstream):
    with pytest.raises(UserError, match="absent.txt: No such file.*Nothing is installed"):
        manager.install("--upstream", upstream.spec, "--hosts", "absent.txt")
    assert manager.installed() is None and not manager.finished


@pytest.mark.parametrize(
    "flags, reason",
    [
        (["--upstream", "127.0.0.1:9", "--blacklist", "absent.txt"], "cannot read .*absent.txt"),
        (["--upstream", "127.0.0.1:9"], "no answer from its upstreams"),
    ],
)
def test_the_earlier_service_is_put_back(manager, upstream, flags, reason):
    assert manager.install("--upstream", upstream.spec) == [] and manager.finished
    earlier = manager.installed()
    with pytest.raises(UserError, match=f"{reason}.*The earlier service is back"):
        manager.install(*flags)
    assert manager.installed() == earlier
    assert data(manager.relay.ask("www.example.org")) == ["198.51.100.7"]


def test_with_no_internet_it_installs_and_warns(manager):
    (warning,) = manager.install("--upstream", f"127.0.0.1:{unused_port()}")
    assert "upstreams do not answer" in warning and data(manager.relay.ask("localhost"))


def test_a_relay_that_was_started_by_hand_is_not_taken_for_the_service(manager, relays, upstream):
    relays("--state-dir", manager.relay.state)
    with pytest.raises(UserError, match="another relay is using"):
        manager.install("--upstream", upstream.spec)
