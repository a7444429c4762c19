"""The relay as a launchd job, on macOS."""

import plistlib
import re
import sys
import time
from pathlib import Path

from dnsrelay.daemon.managers import ServiceSpec, call
from dnsrelay.platform import system

_LABEL = "dnsrelay"
_USER = "daemon"
_TWISTD = "from twisted.scripts.twistd import run; run()"


class Launchd:
    def __init__(self, plist: Path = Path("/Library/LaunchDaemons/dnsrelay.plist")) -> None:
        self._plist = plist

    def show(self, spec: ServiceSpec) -> str:
        # launchd cannot grant port 53 alone, so twistd binds as root and then drops privileges.
        twistd = ["--nodaemon", "--uid", _USER, "--logfile", self.where_to_look(spec)]
        command = [sys.executable, "-P", "-c", _TWISTD, *twistd, "dnsrelay", *spec.flags]
        definition = {
            "Label": _LABEL,
            "ProgramArguments": command,
            "RunAtLoad": True,
            "KeepAlive": {"SuccessfulExit": False},
            "StandardErrorPath": "/var/log/dnsrelay-start.log",
        }
        return plistlib.dumps(definition).decode()

    def install(self, spec: ServiceSpec) -> None:
        system.prepare_service_user(_USER, spec.state_dir, spec.reads)
        self._unload()
        self._plist.write_text(self.show(spec), encoding="utf-8")
        self._plist.chmod(0o644)
        call("launchctl", "bootstrap", "system", str(self._plist))

    def _unload(self) -> None:
        call("launchctl", "bootout", f"system/{_LABEL}", check=False)
        for _ in range(100):  # it returns before the job has ended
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
            return "not installed"
        found = re.search(r"\bstate = (.+)", self._report())
        return found[1] if found else "not loaded"

    def where_to_look(self, spec: ServiceSpec) -> str:
        return str(spec.state_dir / "dnsrelay.log")
