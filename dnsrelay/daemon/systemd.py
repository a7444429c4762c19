"""The relay as a systemd unit."""

import re
import sys
import time
from pathlib import Path

from dnsrelay.daemon.managers import NOT_INSTALLED, RUNNING, STARTING, ServiceSpec, call, text_of
from dnsrelay.errors import UserError
from dnsrelay.platform import system

USER = "dnsrelay"
_STATE_DIR = Path("/var/lib/dnsrelay")
_PRIVATE_TMP = (Path("/tmp"), Path("/var/tmp"))
_SECONDS_TO_SETTLE = 10

# MemoryDenyWriteExecute is not set: pyOpenSSL's callbacks need writable, executable memory.
HARDENING = """\
AmbientCapabilities=CAP_NET_BIND_SERVICE
CapabilityBoundingSet=CAP_NET_BIND_SERVICE
NoNewPrivileges=yes
UMask=0077
ProtectSystem=strict
ProtectHome=read-only
PrivateTmp=yes
PrivateDevices=yes
ProtectClock=yes
ProtectControlGroups=yes
ProtectHostname=yes
ProtectKernelLogs=yes
ProtectKernelModules=yes
ProtectKernelTunables=yes
ProtectProc=invisible
LockPersonality=yes
RemoveIPC=yes
RestrictAddressFamilies=AF_INET AF_INET6 AF_NETLINK AF_UNIX
RestrictNamespaces=yes
RestrictRealtime=yes
RestrictSUIDSGID=yes
SystemCallArchitectures=native
SystemCallFilter=@system-service
SystemCallErrorNumber=EPERM
"""

_UNIT = """\
[Unit]
Description=dnsrelay DNS relay
After=network.target
Before=nss-lookup.target
Wants=nss-lookup.target
StartLimitIntervalSec=0

[Service]
Type=notify
ExecStart={command}
ExecReload=/bin/kill -HUP $MAINPID
TimeoutStartSec=10min
WatchdogSec=60
Restart=on-failure
RestartSec=2
User={user}
{writable}
{hardening}
[Install]
WantedBy=multi-user.target
"""


def _quoted(word: str) -> str:
    """Quote one word for a unit file, so that systemd expands no specifier in it."""
    if re.fullmatch(r"[\w/.:=,@+-]+", word):
        return word
    escaped = re.sub(r'[\x00-\x1f"\\]', lambda char: f"\\x{ord(char[0]):02x}", word)
    return '"' + escaped.replace("%", "%%") + '"'


class Systemd:
    def __init__(self, unit: Path = Path("/etc/systemd/system/dnsrelay.service")) -> None:
        self._unit = unit
        self._started = 0.0

    def definition(self, spec: ServiceSpec) -> str:
        words = [sys.executable, "-P", "-m", "dnsrelay", "run", *spec.flags]
        writable = ["StateDirectory=dnsrelay", "StateDirectoryMode=0700"]
        folders = [spec.state_dir, spec.log_file.parent if spec.log_file else _STATE_DIR]
        writable += [f"ReadWritePaths={_quoted(str(f))}" for f in folders if f != _STATE_DIR]
        # systemd mounts each listed file separately, and a mounted file cannot be replaced. So a
        # file is not listed if its folder is.
        edits = [path for path in spec.edits if path.parent not in spec.edits]
        writable += [f"ReadWritePaths={_quoted(str(path))}" for path in edits]
        return _UNIT.format(
            command=" ".join(_quoted(word).replace("$", "$$") for word in words),
            user=USER,
            writable="\n".join(writable),
            hardening=HARDENING,
        )

    def show(self, spec: ServiceSpec) -> str:
        return self.definition(spec)

    def installed(self) -> str | None:
        return text_of(self._unit)

    def prepare(self, spec: ServiceSpec) -> None:
        for path in filter(None, [*spec.reads, spec.state_dir, spec.log_file]):
            for hidden in _PRIVATE_TMP:
                if path.resolve().is_relative_to(hidden) or path.is_relative_to(hidden):
                    raise UserError(
                        f"the service has a {hidden} of its own, so it would not find {path}. "
                        "Keep its files elsewhere, as in /etc and /var/lib."
                    )
        call("systemctl", "daemon-reload")  # fails before any change if systemd is not running
        if not call("getent", "passwd", USER, check=False):
            call("useradd", "--system", "--user-group", "-d", "/", "-s", "/usr/sbin/nologin", USER)
        system.let_service_edit(USER, spec.edits)
        system.prepare_service_user(USER, spec.state_dir, spec.reads, spec.log_file)

    def start(self, definition: str) -> None:
        call("systemctl", "stop", self._unit.name, check=False)
        self._started = time.time()
        self._unit.write_text(definition, encoding="utf-8")
        call("systemctl", "daemon-reload")
        call("systemctl", "enable", self._unit.name)
        call("systemctl", "reset-failed", self._unit.name, check=False)
        call("systemctl", "start", "--no-block", self._unit.name)

    def finish(self, spec: ServiceSpec) -> None:
        pass

    def remove(self) -> None:
        call("systemctl", "disable", "--now", self._unit.name)
        self._unit.unlink()
        call("systemctl", "daemon-reload")

    def state(self) -> str:
        if not self._unit.exists():
            return NOT_INSTALLED
        lines = call("systemctl", "show", self._unit.name).splitlines()
        facts = dict(line.split("=", 1) for line in lines if "=" in line)
        state = facts["ActiveState"]
        seconds_up = time.monotonic() - int(facts["ActiveEnterTimestampMonotonic"]) / 1e6
        unsettled = state == "activating" or (state == "active" and seconds_up < _SECONDS_TO_SETTLE)
        if facts["SubState"].startswith("auto-restart") or (unsettled and int(facts["NRestarts"])):
            return "restarting after a failure"
        if state == "activating" or (state == "inactive" and facts.get("Job")):
            return STARTING
        return {"active": RUNNING, "reloading": RUNNING, "inactive": "stopped"}.get(state, state)

    def last_error(self, spec: ServiceSpec) -> str:
        call("journalctl", "--sync", check=False)
        options = ["--output=cat", "--quiet", f"--since=@{self._started:.3f}"]
        printed = call("journalctl", f"--unit={self._unit.name}", *options, check=False)
        # Prefer the relay's own error line to systemd's messages.
        own = [line for line in printed.splitlines() if line.startswith("dnsrelay: ")]
        return own[-1] if own else printed
