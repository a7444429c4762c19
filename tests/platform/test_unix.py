"""What macOS does differently, imitated here, and the rights of a service's user."""

import os
import socket
import tempfile
from pathlib import Path

import pytest

from dnsrelay.errors import UserError
from dnsrelay.platform import system
from support.machine import linux_only, missing
from support.messages import data
from support.process import DNSRELAY

pytestmark = linux_only


@pytest.fixture
def root():
    if os.geteuid() != 0:
        missing("root")


def test_root_in_more_groups_than_can_be_set(root, monkeypatch):
    def setgroups(groups):
        raise ValueError("too many groups")

    joined = []
    monkeypatch.setattr(os, "setgroups", setgroups)
    monkeypatch.setattr(os, "initgroups", lambda user, group: joined.append(user))
    with system.acting_as(65534, None):
        assert os.geteuid() == 65534
    assert (os.geteuid(), joined) == (0, ["nobody", "root"])


@pytest.mark.parametrize(
    "linux, wildcard, reuse", [(False, False, 1), (False, True, 0), (True, False, 0)]
)
def test_one_address_may_be_bound_beside_a_wildcard_off_linux(monkeypatch, linux, wildcard, reuse):
    monkeypatch.setattr(system, "_IS_LINUX", linux)
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        system.prepare_listener(sock, False, wildcard)
        assert sock.getsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR) == reuse


def test_the_select_reactor_outlasts_a_crowd(relays, monkeypatch):
    import resource

    resource.setrlimit(
        resource.RLIMIT_NOFILE, (4096, resource.getrlimit(resource.RLIMIT_NOFILE)[1])
    )
    monkeypatch.delenv("DNSRELAY_PORTABLE", raising=False)
    relay = relays(start=False)
    relay.launcher = [relay.launcher[0], "--reactor=select", "-n", "dnsrelay"]
    address = ("127.0.0.1", relay.start().port)
    crowd = [
        socket.create_connection(address, 8, (f"127.0.1.{n // 90 + 1}", 0)) for n in range(1100)
    ]
    assert data(relay.ask("a.example.org", tcp=True)) and data(relay.ask("b.example.org"))
    for client in crowd:
        client.close()


AS_ON_MACOS = """
import select, sys, types
from twisted import internet
from twisted.internet import pollreactor
select.kqueue = object
internet.kqreactor = sys.modules["twisted.internet.kqreactor"] = types.ModuleType("kqreactor")
internet.kqreactor.install = lambda: (print("kqueue it is", flush=True), pollreactor.install())
from dnsrelay.cli.main import main
main()
"""


def test_kqueue_is_chosen_where_there_is_one(relays):
    relay = relays(start=False)
    relay.launcher = [DNSRELAY[0], "-c", AS_ON_MACOS, "run"]
    assert data(relay.start().ask("localhost")) and "kqueue it is" in relay.log


@pytest.mark.parametrize(
    "reads, log, complaint",
    [
        (["private"], None, "cannot read .*private"),
        ([], "log", "cannot write to .* install -d -o nobody"),
        ([], "absent/log", "cannot write to .*absent"),
        ([], "private", "cannot write to .*private"),
    ],
)
def test_what_the_services_user_cannot_do_is_found_out(root, reads, log, complaint):
    with tempfile.TemporaryDirectory() as name:  # only root may enter pytest's tmp_path
        folder = Path(name)
        folder.chmod(0o755)
        (folder / "private").touch(0o600)
        state = folder / "state"
        system.prepare_service_user("nobody", state, [Path("/etc/passwd")], state / "log")
        with pytest.raises(UserError, match=complaint):
            paths = [folder / name for name in reads]
            system.prepare_service_user("nobody", state, paths, log and folder / log)
