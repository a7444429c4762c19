"""The relay as a launchd job, on macOS."""

import plistlib
import re
import sys
import time
from pathlib import Path

from dnsrelay.daemon.managers import NOT_INSTALLED, RUNNING, STARTING, ServiceSpec, call, text_of
from dnsrelay.platform import system

_LABEL = "dnsrelay"
_USER = "daemon"
_TWISTD = "from twisted.scripts.twistd import run; run()"


class Launchd:
    def __init__(
        self,
        plist: Path = Path("/Library/LaunchDaemons/dnsrelay.plist"),
        errors: Path = Path("/var/log/dnsrelay-start.log"),
    ) -> None:
        self._plist = plist
        self._errors = errors

    def definition(self, spec: ServiceSpec) -> str:
        # launchd cannot grant just the right to bind port 53, so twistd binds as root and then
        # drops privileges.
        twistd = ["--nodaemon", "--reactor=kqueue", "--uid", _USER]
        twistd += ["--logfile", str(spec.state_dir / "dnsrelay.log")]
        command = [sys.executable, "-P", "-c", _TWISTD, *twistd, "dnsrelay", *spec.flags]
        definition = {
            "Label": _LABEL,
            "ProgramArguments": command,
            "RunAtLoad": True,
            "KeepAlive": {"SuccessfulExit": False},
            "StandardErrorPath": str(self._errors),
        }
        return plistlib.dumps(definition).decode()

    def show(self, spec: ServiceSpec) -> str:
        return self.definition(spec)

    def installed(self) -> str | None:
        return text_of(self._plist)

    def prepare(self, spec: ServiceSpec) -> None:
        system.let_service_edit(_USER, spec.edits)
        system.prepare_service_user(_USER, spec.state_dir, spec.reads, spec.log_file)

    def start(self, definition: str) -> None:
        self._unload()
        self._errors.unlink(missing_ok=True)
        self._plist.write_text(definition, encoding="utf-8")
        self._plist.chmod(0o644)
        call("launchctl", "bootstrap", "system", str(self._plist))

    def finish(self, spec: ServiceSpec) -> None:
        pass

    def _unload(self) -> None:
        call("launchctl", "bootout", f"system/{_LABEL}", check=False)
        for _ in range(100):  # bootout returns before the job has ended
            if not self._report():
                break
            time.sleep(0.2)

    def _report(self) -> str:
        return call("launchctl", "print", f"system/{_LABEL}", check=False)

    def remove(self) -> None:
        self._unload()
        self._plist.unlink()

    def state(self) -> str:
        if not self._plist.exists():
            return NOT_INSTALLED
        report = self._report()
        if not (found := re.search(r"\bstate = (.+)", report)):
            return "not loaded"
        if found[1] == RUNNING:
            return RUNNING
        if re.search(r"last exit code = [1-9]|last terminating signal", report):
            return "restarting after a failure"
        return STARTING if "never exited" in report else found[1]

    def last_error(self, spec: ServiceSpec) -> str:
        return text_of(self._errors) or ""
