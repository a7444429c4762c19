"""Finding the programs that listen on a port, as far as this user is allowed to see them."""

import csv
import os
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from dnsrelay.errors import printable

_SECONDS = 4
_LISTENING = {"tcp": "0A", "udp": "07"}  # states in /proc/net


class ListeningSocket(NamedTuple):
    """A listening socket. `program` and `pid` are empty if the system does not report them."""

    protocol: str  # UDP or TCP
    host: str
    program: str = ""
    pid: int = 0

    def __str__(self) -> str:
        name = printable(self.program) or "another program"
        return f"{name} (pid {self.pid})" if self.pid else name


def listeners_on(port: int) -> list[ListeningSocket]:
    """Return the sockets that listen on a port. This blocks, so call it from a thread."""
    if sys.platform == "linux":
        return from_proc(port)
    elif sys.platform == "win32":
        tasks = _output("tasklist", "/fo", "csv", "/nh")
        return from_netstat(port, _output("netstat", "-ano"), tasks)
    else:
        return from_lsof(port)


def from_proc(port: int) -> list[ListeningSocket]:
    by_inode = {}
    for table in ("udp", "udp6", "tcp", "tcp6"):
        with suppress(OSError):
            for line in Path("/proc/net", table).read_text().splitlines()[1:]:
                fields = line.split()
                address, _, number = fields[1].partition(":")
                if int(number, 16) == port and fields[3] == _LISTENING[table[:3]]:
                    by_inode[f"socket:[{fields[9]}]"] = ListeningSocket(
                        table[:3].upper(), _host(address)
                    )
    for pid, target in _open_files() if by_inode else ():
        if target in by_inode:  # the last one wins: systemd also holds the sockets of its services
            with suppress(OSError):
                program = Path(f"/proc/{pid}/comm").read_text(errors="replace").strip()
                by_inode[target] = by_inode[target]._replace(program=program, pid=pid)
    return list(by_inode.values())


def _host(digits: str) -> str:
    """Linux prints each four bytes of an address as a number in the machine's own byte order."""
    words = (int(digits[at : at + 8], 16) for at in range(0, len(digits), 8))
    packed = b"".join(word.to_bytes(4, sys.byteorder) for word in words)
    return socket.inet_ntop(socket.AF_INET if len(packed) == 4 else socket.AF_INET6, packed)


def _open_files() -> Iterator[tuple[int, str]]:
    for pid in sorted(int(name) for name in os.listdir("/proc") if name.isdigit()):
        with suppress(OSError):
            for descriptor in os.listdir(f"/proc/{pid}/fd"):
                with suppress(OSError):
                    yield pid, os.readlink(f"/proc/{pid}/fd/{descriptor}")


def from_lsof(port: int) -> list[ListeningSocket]:
    found, fields = [], {}
    for line in _output("lsof", "-nP", "+c0", f"-i:{port}", "-FpcPn").splitlines():
        fields[line[:1]] = line[1:]
        if line.startswith("n") and line.endswith(f":{port}") and "->" not in line:
            host = line[1:].rpartition(":")[0].strip("[]").replace("*", "0.0.0.0")
            found.append(ListeningSocket(fields["P"], host, fields["c"], int(fields["p"])))
    return found


def from_netstat(port: int, sockets: str, tasks: str) -> list[ListeningSocket]:
    """Parse netstat's output.

    Windows translates state names, so a listener is recognised by having no peer.
    """
    programs = {row[1]: row[0] for row in csv.reader(tasks.splitlines()) if len(row) > 1}
    found = []
    for fields in map(str.split, sockets.splitlines()):
        if len(fields) >= 4 and fields[-1].isdigit() and fields[2].endswith((":0", ":*")):
            host, _, number = fields[1].rpartition(":")
            if number == str(port):
                program = programs.get(fields[-1], "")
                found.append(ListeningSocket(fields[0], host.strip("[]"), program, int(fields[-1])))
    return found


def _output(*line: str) -> str:
    try:
        done = subprocess.run(line, capture_output=True, errors="replace", timeout=_SECONDS)
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return done.stdout
