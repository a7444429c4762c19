import plistlib
import re
import subprocess
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import pytest

from dnsrelay.cli.service import service, service_spec
from dnsrelay.config.flags import parse_flags
from dnsrelay.daemon import firewall, systemd
from dnsrelay.daemon.launchd import Launchd
from dnsrelay.errors import UsageError, UserError
from dnsrelay.platform import system
from dnsrelay.storage.writing import rewrite_file
from support.machine import linux_only, missing, program, unix_only
from support.process import run

NOBODY = 65534


@pytest.fixture
def job(tmp_path, write):
    write("dnsrelay.txt", "")
    words = ["-dd", "--blacklist", "list.txt", "-s", "tls://127.0.0.1#a.org"]
    return service_spec(parse_flags(words, ""), tmp_path)


def test_a_job_does_not_depend_on_the_working_folder(job, tmp_path):
    assert job.flags == [
        "--debug",
        "--debug",
        f"--blacklist={tmp_path / 'list.txt'}",
        "--upstream=tls://127.0.0.1#a.org",
        f"--state-dir={system.SYSTEM_STATE_DIR}",
        f"--hosts={tmp_path / 'dnsrelay.txt'}",
    ]


@linux_only
def test_the_service_may_edit_what_init_wrote_and_nothing_else(tmp_path, write):
    def writable():
        unit = run("service", "install", "--print", cwd=tmp_path).stdout
        return re.findall("ReadWritePaths=(.*)", unit)

    run("init", cwd=tmp_path)
    assert writable() == [str(tmp_path)]
    write("another program's", "")
    assert writable() == [str(tmp_path / name) for name in ("dnsrelay.toml", "dnsrelay.txt")]
    write("dnsrelay.toml", "quiet = true")
    assert writable() == []


@linux_only
@pytest.mark.parametrize("has_the_folder", [True, False])
def test_the_service_s_user_can_rewrite_what_it_is_given(has_the_folder):
    if not system.is_administrator():
        missing("root")
    with tempfile.TemporaryDirectory() as name:
        folder, file = Path(name), Path(name, "dnsrelay.toml")
        folder.chmod(0o755)
        file.write_text("old")
        with system.acting_as(NOBODY, None), pytest.raises(PermissionError):
            rewrite_file(file, b"new")
        system.let_service_edit("nobody", [folder, file] if has_the_folder else [file])
        for text in (b"a longer text", b"new"):
            with system.acting_as(NOBODY, None):
                rewrite_file(file, text)
            assert file.read_bytes() == text


@linux_only
def test_systemd_accepts_the_unit_whatever_its_paths(tmp_path, write):
    odd = '50% $HOME "x"\nUser=root'
    shown = run("service", "install", "--print", "--hosts", odd, "--state-dir", "a b", cwd=tmp_path)
    unit = write("dnsrelay.service", shown.stdout)
    assert r"50%% $$HOME \x22x\x22\x0aUser=root" in shown.stdout
    analyze = program("systemd-analyze")
    verified = subprocess.run([analyze, "verify", unit], capture_output=True, text=True)
    assert (verified.returncode, verified.stderr) == (0, "")
    exposure = [analyze, "security", "--offline=true", "--threshold=25", unit]
    assert subprocess.run(exposure, capture_output=True).returncode == 0


class Systemctl:
    """A fake systemctl that records its calls, and reports a unit with these properties."""

    def __init__(self, monkeypatch, **facts):
        self.calls = []
        self.facts = {"ActiveState": "active", "SubState": "running", "NRestarts": 0, "up": 60}
        self.facts |= facts
        monkeypatch.setattr(systemd, "call", self)

    def __call__(self, *line, check=True):
        self.calls.append(line)
        entered = int((time.monotonic() - self.facts["up"]) * 1e6)
        facts = self.facts | {"ActiveEnterTimestampMonotonic": entered}
        return "".join(f"{name}={value}\n" for name, value in facts.items())


@unix_only
def test_installing_and_removing_a_unit(job, tmp_path, monkeypatch):
    calls = Systemctl(monkeypatch).calls
    manager = systemd.Systemd(tmp_path / "dnsrelay.service")
    manager.start(manager.definition(job))
    assert calls[-1] == ("systemctl", "start", "--no-block", "dnsrelay.service")
    assert "Type=notify" in manager.installed() and manager.state() == "running"
    manager.remove()
    assert ("systemctl", "disable", "--now", "dnsrelay.service") in calls
    assert manager.state() == "not installed"


@pytest.mark.parametrize(
    "facts, state",
    [
        ({"ActiveState": "activating", "SubState": "start"}, "starting"),
        ({"ActiveState": "activating", "SubState": "auto-restart"}, "restarting after a failure"),
        ({"ActiveState": "activating", "NRestarts": 3}, "restarting after a failure"),
        ({"NRestarts": 3, "up": 1}, "restarting after a failure"),
        ({"NRestarts": 3}, "running"),
        ({"ActiveState": "reloading"}, "running"),
        ({"ActiveState": "inactive"}, "stopped"),
    ],
)
def test_a_crash_loop_is_not_called_running(write, monkeypatch, facts, state):
    Systemctl(monkeypatch, **facts)
    assert systemd.Systemd(write("dnsrelay.service", "")).state() == state


@linux_only
@pytest.mark.parametrize("flag", ["--hosts", "--log-file", "--state-dir"])
def test_what_private_tmp_hides_is_refused(monkeypatch, flag):
    calls = Systemctl(monkeypatch).calls
    spec = service_spec(parse_flags([flag, "/var/tmp/x"], ""), Path("/"))
    with pytest.raises(UserError, match="would not find /var/tmp/x"):
        systemd.Systemd().prepare(replace(spec, reads=spec.reads[4:]))
    assert not calls


@pytest.mark.parametrize(
    "flags, rules",
    [
        ("", []),
        ("-i ::1 --web 127.0.0.1:80", []),
        (
            "-i 0.0.0.0 --web 0.0.0.0:80",
            ["protocol=UDP localport=53", "protocol=TCP localport=53,80"],
        ),
    ],
)
def test_the_firewall_is_opened_only_for_a_relay_that_serves_others(tmp_path, flags, rules):
    spec = service_spec(parse_flags(flags.split(), ""), tmp_path)
    assert [" ".join(line[-2:]) for line in firewall.additions(spec.open_ports)] == rules


def test_the_launchd_job(job):
    definition = plistlib.loads(Launchd().show(job).encode())
    command = definition["ProgramArguments"]
    assert command[-len(job.flags) :] == job.flags and {"--uid", "--reactor=kqueue"} < set(command)
    helped = subprocess.run([*command[:4], "dnsrelay", "--help"], capture_output=True, text=True)
    assert "--blacklist" in helped.stdout


def test_print_is_refused_for_anything_but_install(monkeypatch):
    # Without a manager, a broken check cannot remove a real service.
    monkeypatch.setattr("dnsrelay.cli.service.system_manager", None)
    with pytest.raises(UsageError, match="--print works only with install"):
        service(["remove", "--print"])
