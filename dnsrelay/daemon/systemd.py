"""The relay as a systemd unit."""

import re
import sys
from pathlib import Path

from dnsrelay.daemon.managers import ServiceSpec, call
from dnsrelay.platform import system

USER = "dnsrelay"
_STATE_DIR = Path("/var/lib/dnsrelay")

# No MemoryDenyWriteExecute: pyOpenSSL's callbacks need such memory.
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
Type=exec
ExecStart={command}
ExecReload=/bin/kill -HUP $MAINPID
Restart=on-failure
RestartSec=2
User={user}
{writable}
{hardening}
[Install]
WantedBy=multi-user.target
"""


def _quoted(word: str) -> str:
    """One word of a unit file, in which systemd expands no specifier."""
    if re.fullmatch(r"[\w/.:=,@+-]+", word):
        return word
    escaped = re.sub(r'[\x00-\x1f"\\]', lambda char: f"\\x{ord(char[0]):02x}", word)
    return '"' + escaped.replace("%", "%%") + '"'


class Systemd:
    def __init__(self, unit: Path = Path("/etc/systemd/system/dnsrelay.service")) -> None:
        self._unit = unit

    def show(self, spec: ServiceSpec) -> str:
        words = [sys.executable, "-P", "-m", "dnsrelay", "run", *spec.flags]
        writable = ["StateDirectory=dnsrelay", "StateDirectoryMode=0700"]
        folders = [spec.state_dir, spec.log_file.parent if spec.log_file else _STATE_DIR]
        writable += [f"ReadWritePaths={_quoted(str(f))}" for f in folders if f != _STATE_DIR]
        return _UNIT.format(
            command=" ".join(_quoted(word).replace("$", "$$") for word in words),
            user=USER,
            writable="\n".join(writable),
            hardening=HARDENING,
        )

    def install(self, spec: ServiceSpec) -> None:
        call("systemctl", "daemon-reload")  # before anything changes: is systemd in charge?
        if not call("getent", "passwd", USER, check=False):
            call("useradd", "--system", "--user-group", "-d", "/", "-s", "/usr/sbin/nologin", USER)
        system.prepare_service_user(USER, spec.state_dir, spec.reads)
        self._unit.write_text(self.show(spec), encoding="utf-8")
        call("systemctl", "daemon-reload")
        call("systemctl", "enable", self._unit.name)
        call("systemctl", "restart", self._unit.name)

    def remove(self) -> None:
        call("systemctl", "disable", "--now", self._unit.name)
        self._unit.unlink()
        call("systemctl", "daemon-reload")

    def state(self) -> str:
        if not self._unit.exists():
            return "not installed"
        word = call("systemctl", "is-active", self._unit.name, check=False).strip()
        return "running" if word == "active" else word or "unknown"

    def where_to_look(self, spec: ServiceSpec) -> str:
        return "journalctl -u dnsrelay"
