"""System calls for Linux, macOS and the BSDs. windows.py defines the same names."""

import sys

assert sys.platform != "win32"

import ctypes
import fcntl
import os
import pwd
import resource
import signal
import socket
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import platformdirs

from dnsrelay.errors import UserError, explain

HOSTS_FILE = Path("/etc/hosts")
AS_ADMINISTRATOR = "run this with sudo"
NEEDS_PRIVILEGE = "run it with sudo, or choose a port above 1023 with {flag}"
_IS_LINUX = sys.platform == "linux"
_IP_FREEBIND = 15
_SELECT_DESCRIPTORS = 1024
_IPV6_RECVPKTINFO = getattr(socket, "IPV6_RECVPKTINFO", 61)  # Python may lack it on macOS

if sys.platform == "linux":
    SYSTEM_STATE_DIR = Path("/var/lib/dnsrelay")
    IP_PKTINFO: int | None = 8
    monotonic: Callable[[], float] = partial(time.clock_gettime, time.CLOCK_BOOTTIME)
else:
    SYSTEM_STATE_DIR = Path("/var/db/dnsrelay")
    IP_PKTINFO = 26 if sys.platform == "darwin" else None
    # Unlike time.monotonic(), this counts time asleep on macOS.
    monotonic = partial(time.clock_gettime, time.CLOCK_MONOTONIC)


def is_administrator() -> bool:
    return os.geteuid() == 0


def default_state_dir() -> Path:
    return SYSTEM_STATE_DIR if is_administrator() else platformdirs.user_state_path("dnsrelay")


def make_private_dir(path: Path, uid: int | None = None, gid: int | None = None) -> None:
    """Create the folder if needed. With `uid`, make that user own it and the files in it."""
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    if uid is None or not is_administrator() or path.stat().st_uid == uid:
        return
    ours = (path / "lock").exists() or not any(path.iterdir())
    if ours:  # never change the owner of a folder with other uses, such as /tmp
        for item in [*path.rglob("*"), path]:
            os.chown(item, uid, _group_of(uid, gid), follow_symlinks=False)


def _group_of(uid: int, gid: int | None) -> int:
    return pwd.getpwuid(uid).pw_gid if gid is None else gid


@contextmanager
def acting_as(uid: int | None, gid: int | None) -> Iterator[None]:
    """Access files as the user that twistd will switch to."""
    if uid is None or not is_administrator():
        yield
        return
    group, groups = os.getegid(), os.getgroups()
    with suppress(KeyError, PermissionError):
        os.initgroups(pwd.getpwuid(uid).pw_name, _group_of(uid, gid))
    os.setegid(_group_of(uid, gid))
    os.seteuid(uid)
    try:
        yield
    finally:
        os.seteuid(0)
        os.setegid(group)
        with suppress(PermissionError):
            _restore_groups(groups, group)


def _restore_groups(groups: list[int], primary: int) -> None:
    try:
        os.setgroups(groups)
    except ValueError:  # on macOS, root has more groups than setgroups accepts
        os.initgroups(pwd.getpwuid(0).pw_name, primary)


def try_lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def prepare_listener(sock: socket.socket, share_port: bool, wildcard: bool) -> None:
    # On macOS and the BSDs, SO_REUSEADDR lets us bind one address while another program, such as
    # mDNSResponder, has the wildcard. On Linux it would let two relays bind the same UDP port.
    if sock.type == socket.SOCK_STREAM or not (wildcard or _IS_LINUX):
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    if share_port:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)


def allow_missing_address(sock: socket.socket) -> None:
    if _IS_LINUX:
        sock.setsockopt(socket.IPPROTO_IP, _IP_FREEBIND, 1)  # for IPv6 too


def is_journal(descriptor: int) -> bool:
    """Return whether systemd has connected the descriptor to its journal."""
    try:
        stat = os.fstat(descriptor)
    except OSError:
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stat.st_dev}:{stat.st_ino}"


def resolved_holds_port_53(udp_sockets: Path = Path("/proc/net/udp")) -> bool:
    """Whether something listens on 127.0.0.53:53, which only systemd-resolved does."""
    stub = f" {int.from_bytes(socket.inet_aton('127.0.0.53'), sys.byteorder):08X}:0035 0"
    try:
        return stub in udp_sockets.read_text()
    except OSError:
        return False


def on_signal(name: str, action: Callable[[], object]) -> None:
    signal.signal(getattr(signal, name), lambda number, frame: action())


def set_descriptor_limit(for_select: bool) -> None:
    """Set the limit on open files.

    With select(), the limit is capped, because one descriptor above its maximum would stop the
    reactor from reading any socket.
    """
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _SELECT_DESCRIPTORS if for_select else 8192
    if hard != resource.RLIM_INFINITY:
        wanted = min(wanted, hard)
    if for_select or 0 < soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def tune_allocator() -> None:
    """Make glibc use one heap for all threads, because only the main heap can be trimmed."""
    arena_max = -8  # from malloc.h
    with suppress(AttributeError, OSError):
        ctypes.CDLL(None).mallopt(arena_max, 1)


def release_memory() -> None:
    """Make glibc return free memory to the system, for example after reading a large list."""
    with suppress(AttributeError, OSError):
        ctypes.CDLL(None).malloc_trim(0)


def prepare_service_user(
    user: str, state_dir: Path, reads: Sequence[Path], log_file: Path | None
) -> None:
    """Give the user the state folder. Raise UserError if the user lacks access to a needed file."""
    account = pwd.getpwnam(user)
    make_private_dir(state_dir, account.pw_uid, account.pw_gid)
    with acting_as(account.pw_uid, account.pw_gid):
        for path in reads:
            try:
                path.open("rb").close()
            except OSError as error:
                raise UserError(
                    f"the service's user, {user}, cannot read {path}: {explain(error)}. Keep "
                    "Python, dnsrelay and their files outside home folders, as in /opt and /etc."
                ) from None
        written = [state_dir]
        if log_file:
            written.append(log_file if os.path.exists(log_file) else log_file.parent)
        for path in written:
            if not os.access(path, os.W_OK, effective_ids=True):
                folder = path.parent if path == log_file else path
                raise UserError(
                    f"the service's user, {user}, cannot write to {path}. Name a folder of the "
                    f"relay's own in place of {folder}, made with: install -d -o {user} FOLDER"
                )


def let_service_edit(user: str, paths: Sequence[Path]) -> None:
    """Grant write access through the service's group, so that the owner does not change."""
    for path in paths:
        os.chown(path, -1, pwd.getpwnam(user).pw_gid)
        path.chmod(path.stat().st_mode & 0o7777 | (0o070 if path.is_dir() else 0o060))


def copy_access(original: os.stat_result, path: str) -> None:
    for owner in (-1, original.st_uid):  # only root may change the owner
        with suppress(OSError):
            os.chown(path, owner, original.st_gid)
    os.chmod(path, original.st_mode & 0o777)


def report_destinations(sock: socket.socket) -> None:
    """Make the socket report the address that each datagram was sent to."""
    if sock.family == socket.AF_INET6:
        sock.setsockopt(socket.IPPROTO_IPV6, _IPV6_RECVPKTINFO, 1)
    elif IP_PKTINFO is not None:
        sock.setsockopt(socket.IPPROTO_IP, IP_PKTINFO, 1)
