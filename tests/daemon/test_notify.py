"""The messages that the relay sends to systemd, and signals that arrive during start-up."""

import os
import signal
import socket
import tempfile

import pytest

from support.machine import linux_only, wait_for
from support.messages import data
from support.process import DNSRELAY

pytestmark = linux_only


@pytest.fixture(params=["path", "abstract"])
def systemd(request, monkeypatch):
    with (
        tempfile.TemporaryDirectory() as folder,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock,
    ):
        name = f"{folder}/notify" if request.param == "path" else f"@{folder}"
        sock.bind(name.replace("@", "\0"))
        sock.settimeout(30)
        monkeypatch.setenv("NOTIFY_SOCKET", name)
        yield lambda: sock.recv(200).decode()


def test_ready_reloading_and_stopping(relays, systemd, write):
    relay = relays("--config", write("r.toml", ""), start=False).launch()
    assert systemd() == "READY=1" and data(relay.ask("localhost", tcp=True))
    for settings in ("quiet = true", "not TOML"):
        write("r.toml", settings)
        relay.process.send_signal(signal.SIGHUP)
        assert systemd().startswith("RELOADING=1\nMONOTONIC_USEC=") and systemd() == "READY=1"
    relay.process.terminate()
    assert systemd() == "STOPPING=1"
    relay.process.wait(15)


def test_the_watchdog_is_fed(relays, systemd, monkeypatch):
    monkeypatch.setenv("WATCHDOG_USEC", "300000")
    relays()
    assert [systemd() for _ in range(4)] == ["READY=1"] + ["WATCHDOG=1"] * 3


def test_signals_during_the_start_are_kept_for_later(relays, tmp_path):
    table = tmp_path / "table"
    os.mkfifo(table)  # start-up blocks until this is written to
    relay = relays("--hosts", table, start=False)
    relay.launcher = [*DNSRELAY, "run"]
    relay.launch()
    with table.open("w"):
        relay.process.send_signal(signal.SIGHUP)
        relay.process.send_signal(signal.SIGUSR1)
        table.unlink()
        table.write_text("10.0.0.1 nas.example.org")
    relay.says("Reloaded")
    wait_for(lambda: data(relay.ask("nas.example.org")) == ["10.0.0.1"])


def test_the_journal_gets_each_lines_priority(relays, write, monkeypatch):
    relay = relays("--hosts", write("table.txt", "nonsense"), start=False)
    (output := relay.folder / "output.log").touch()
    monkeypatch.setenv("JOURNAL_STREAM", f"{output.stat().st_dev}:{output.stat().st_ino}")
    relay.start().says("<6>Upstream: ")
    assert "\n<4>" + str(relay.flags[5]) + ":1: skipped" in relay.log
