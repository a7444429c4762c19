import plistlib
import subprocess

import pytest

from dnsrelay.cli.service import service_spec
from dnsrelay.config.flags import parse_flags
from dnsrelay.daemon import systemd
from dnsrelay.daemon.launchd import Launchd
from dnsrelay.platform import system
from support.machine import linux_only, program, unix_only
from support.process import run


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


@unix_only
def test_installing_and_removing_a_unit(job, tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr(systemd, "call", lambda *line, check=True: calls.append(line) or "active")
    monkeypatch.setattr(system, "prepare_service_user", lambda *facts: calls.append(facts))
    manager = systemd.Systemd(tmp_path / "dnsrelay.service")
    manager.install(job)
    assert calls[-1] == ("systemctl", "restart", "dnsrelay.service")
    assert ("dnsrelay", job.state_dir, job.reads) in calls and manager.state() == "running"
    manager.remove()
    assert ("systemctl", "disable", "--now", "dnsrelay.service") in calls
    assert manager.state() == "not installed"


def test_the_launchd_job(job):
    definition = plistlib.loads(Launchd().show(job).encode())
    command = definition["ProgramArguments"]
    assert command[-len(job.flags) :] == job.flags and "--uid" in command
    helped = subprocess.run([*command[:4], "dnsrelay", "--help"], capture_output=True, text=True)
    assert "--blacklist" in helped.stdout
