import signal
import subprocess

import pytest

from dnsrelay.daemon import logfile
from support.machine import program, unix_only, unused_port, wait_for


def test_a_full_log_is_rotated_and_five_old_ones_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(logfile, "_ROTATE_BYTES", 10)
    write = logfile.RotatedFile(tmp_path / "log")
    for number in range(9):
        write(b"line %d is full\n" % number)
    kept = {path.name: path.read_text()[5] for path in tmp_path.iterdir()}
    assert kept == {
        "log": "8",
        "log.1": "7",
        "log.2": "6",
        "log.3": "5",
        "log.4": "4",
        "log.5": "3",
    }


@unix_only
def test_sigusr1_rotates_the_log(relays, tmp_path):
    log, rotated = tmp_path / "relay.log", tmp_path / "relay.log.1"
    relay = relays("--log-file", log)
    wait_for(lambda: "Listening on" in log.read_text())
    relay.process.send_signal(signal.SIGUSR1)
    wait_for(lambda: relay.ask("www.example.org") and rotated.exists())
    wait_for(lambda: log.exists() and "www.example.org" in log.read_text())
    assert "Listening on" in rotated.read_text() and "Listening on" not in log.read_text()


@unix_only
@pytest.mark.parametrize("way", ["create", "nocreate", "copytruncate"])
def test_logrotate(relays, tmp_path, write, way):
    def logs(name):
        relay.ask(name)
        return wait_for(lambda: log.exists() and name in log.read_text())

    log = tmp_path / "relay.log"
    relay = relays("--log-file", log)
    assert logs("before.example.org")
    settings = write("logrotate.conf", f'"{log}" {{\nrotate 3\n{way}\n}}\n')
    subprocess.run([program("logrotate"), "-f", "-s", tmp_path / "status", settings], check=True)
    assert logs("after.example.org")
    if way != "copytruncate":
        relay.process.send_signal(signal.SIGUSR1)
        assert logs("signalled.example.org")
    assert "before" in (tmp_path / "relay.log.1").read_text()
    assert log.read_text().startswith("20") and "before" not in log.read_text()


@unix_only
def test_sigusr1_without_a_log_file(relays):
    relay = relays()
    relay.process.send_signal(signal.SIGUSR1)
    assert relay.ask("localhost").answer and relay.ask("localhost", tcp=True).answer


def test_warnings_and_errors_have_their_own_level(relays, write):
    table, unreachable = write("table.txt", "nonsense"), f"http://127.0.0.1:{unused_port()}/"
    relay = relays("--hosts", table, "--blacklist", unreachable, "--config", write("r.toml", ""))
    relay.says(f"[dnsrelay#warn] {table}:1: skipped")
    relay.says("[dnsrelay#warn] Cannot fetch")
    write("r.toml", "not TOML")
    relay.run("reload")
    relay.says("[dnsrelay#error] Not reloaded")
