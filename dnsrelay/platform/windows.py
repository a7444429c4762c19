"""Windows. unix.py has the same names."""

import sys

assert sys.platform == "win32"

import ctypes
import msvcrt
import os
import socket
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import platformdirs
import pywintypes
import win32api
import win32security

from dnsrelay.errors import UserError

HOSTS_FILE = Path(os.environ.get("SYSTEMROOT", r"C:\Windows"), r"System32\drivers\etc\hosts")
SYSTEM_STATE_DIR = platformdirs.site_data_path("dnsrelay", appauthor=False)
AS_ADMINISTRATOR = "run this from a prompt with administrator rights"
NEEDS_PRIVILEGE = (
    "another program or a reserved range has the port (often Internet Connection RedisSync "
    "or Hyper-V); stop that, or change {flag}"
)
IP_PKTINFO: int | None = None  # Python has no recvmsg here

monotonic: Callable[[], float] = time.monotonic  # it counts time asleep


def is_administrator() -> bool:
    return bool(ctypes.windll.shell32.IsUserAnAdmin())


def default_state_dir() -> Path:
    return platformdirs.user_state_path("dnsrelay", appauthor=False)


def make_private_dir(path: Path, uid: int | None = None, gid: int | None = None) -> None:
    """File modes mean nothing here, so a new folder gets an access list that its files inherit."""
    path.mkdir(parents=True, exist_ok=True)
    if not any(path.iterdir()):
        token = win32security.OpenProcessToken(
            win32api.GetCurrentProcess(), win32security.TOKEN_QUERY
        )
        user, _ = win32security.GetTokenInformation(token, win32security.TokenUser)
        _restrict_to(path, win32security.ConvertSidToStringSid(user))


def _restrict_to(path: Path, account: str, take_over: bool = False) -> None:
    """Let in the system, administrators and one account, named as in SDDL, and nobody else."""
    entries = "".join(f"(A;OICI;FA;;;{sid})" for sid in ("SY", "BA", account))
    parts = win32security.DACL_SECURITY_INFORMATION
    parts |= win32security.PROTECTED_DACL_SECURITY_INFORMATION
    if take_over:  # any user may have made the folder first, and an owner can undo the list
        parts |= win32security.OWNER_SECURITY_INFORMATION
    try:
        wanted = win32security.ConvertStringSecurityDescriptorToSecurityDescriptor(
            f"O:BAD:P{entries}", win32security.SDDL_REVISION_1
        )
        owner = wanted.GetSecurityDescriptorOwner() if take_over else None
        access = wanted.GetSecurityDescriptorDacl()
        win32security.SetNamedSecurityInfo(
            str(path), win32security.SE_FILE_OBJECT, parts, owner, None, access, None
        )
    except pywintypes.error as error:
        raise PermissionError(error.winerror, error.strerror) from None


def acting_as(uid: int | None, gid: int | None) -> AbstractContextManager[None]:
    return nullcontext()  # twistd has no --uid here


def try_lock(descriptor: int) -> bool:
    try:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    except PermissionError:
        return False
    return True


def prepare_listener(sock: socket.socket, share_port: bool) -> None:
    if share_port:
        raise UserError("Windows cannot share a port among processes. Leave out --reuse-port.")
    # Otherwise another program could bind the same port and take the queries.
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_EXCLUSIVEADDRUSE, 1)


def resolved_holds_port_53() -> bool:
    return False


def on_signal(name: str, action: Callable[[], object]) -> None:
    """There is no SIGHUP or SIGUSR1; `dnsrelay reload` serves instead."""


def raise_descriptor_limit() -> None:
    """Sockets do not count against one."""


def tune_allocator() -> None:
    """The heap needs no telling."""


def release_memory() -> None:
    """The heap gives large blocks back by itself."""


def prepare_service_user(user: str, state_dir: Path, reads: Sequence[Path]) -> None:
    """`user` is named as in SDDL."""
    state_dir.mkdir(parents=True, exist_ok=True)
    if (state_dir / "lock").exists() or not any(state_dir.iterdir()):
        _restrict_to(state_dir, user, take_over=True)


def report_destinations(sock: socket.socket) -> None:
    """Not here: a listener on all addresses has one socket for each instead."""
