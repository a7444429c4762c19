import signal

from dnsrelay.daemon import logoutput
from support.machine import unix_only, wait_for


def test_a_full_log_is_rotated_and_five_old_ones_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(logoutput, "_ROTATE_BYTES", 10)
    write = logoutput.RotatedFile(tmp_path / "log")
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
