"""System calls for Windows. unix.py defines the same names."""

import sys

assert sys.platform == "win32"

import ctypes
import msvcrt
import os
import socket
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import Any

import platformdirs
import pywintypes
import win32api
import win32security

from dnsrelay.errors import UserError
from dnsrelay.platform import accesslists

HOSTS_FILE = Path(os.environ.get("SYSTEMROOT", r"C:\Windows"), r"System32\drivers\etc\hosts")
SYSTEM_STATE_DIR = platformdirs.site_data_path("dnsrelay", appauthor=False)
AS_ADMINISTRATOR = "run this from a prompt with administrator rights"
NEEDS_PRIVILEGE = (
    "another program or a reserved range has the port (often Internet Connection Sharing "
    "or Hyper-V); stop that, or change {flag}"
)
_MODIFY = 0x1301BF  # the rights that Explorer calls "Modify"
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
    """Allow access only to the system, administrators and one account, named as in SDDL."""
    entries = "".join(f"(A;OICI;FA;;;{sid})" for sid in ("SY", "BA", account))
    parts = win32security.DACL_SECURITY_INFORMATION
    parts |= win32security.PROTECTED_DACL_SECURITY_INFORMATION
    # Another user may have created the folder, and its owner can change the access list.
    if take_over:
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


def prepare_listener(sock: socket.socket, share_port: bool, wildcard: bool) -> None:
    if share_port:
        raise UserError("Windows cannot share a port among processes. Leave out --reuse-port.")
    # Otherwise another program could bind the same port and take the queries.
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_EXCLUSIVEADDRUSE, 1)


def allow_missing_address(sock: socket.socket) -> None:
    """Do nothing. Windows lacks this option, but any user may bind a low port later."""


def is_journal(descriptor: int) -> bool:
    return False


def resolved_holds_port_53() -> bool:
    return False


def on_signal(name: str, action: Callable[[], object]) -> None:
    """Do nothing. Windows has no SIGHUP or SIGUSR1, so users run `dnsrelay reload` instead."""


def set_descriptor_limit(for_select: bool) -> None:
    """Do nothing. On Windows, sockets do not count against a descriptor limit."""


def tune_allocator() -> None:
    """Do nothing. The Windows heap needs no tuning."""


def release_memory() -> None:
    """Do nothing. The Windows heap releases large blocks by itself."""


def prepare_service_user(
    user: str, state_dir: Path, reads: Sequence[Path], log_file: Path | None
) -> None:
    """Raise UserError if the service lacks access to a needed file. `user` is its SID."""
    state_dir.mkdir(parents=True, exist_ok=True)
    written = []
    if (state_dir / "lock").exists() or not any(state_dir.iterdir()):
        _restrict_to(state_dir, user, take_over=True)
    else:  # the folder has other uses, so leave its access list unchanged
        written.append(state_dir)
    for path in reads:
        if not _local_service_may(accesslists.READ, path):
            raise UserError(
                f"the service's user, LocalService, cannot read {path}. Install Python for all "
                r"users, and keep dnsrelay and its files outside your profile, as in C:\dnsrelay."
            )
    if log_file and log_file.parent != state_dir:
        written.append(log_file if log_file.exists() else log_file.parent)
    for path in written:
        if not _local_service_may(accesslists.WRITE, path):
            raise UserError(
                f"the service's user, LocalService, cannot write to {path}. Name a folder of the "
                f'relay\'s own, and run: icacls FOLDER /grant "*{user}:(OI)(CI)M"'
            )


def _local_service_may(wanted: int, path: Path) -> bool:
    try:
        part = win32security.DACL_SECURITY_INFORMATION
        found = win32security.GetFileSecurity(str(path), part).GetSecurityDescriptorDacl()
    except pywintypes.error as error:
        raise UserError(
            f"cannot read the access list of {path}: {error.strerror} Check the path."
        ) from None
    if found is None:  # as on a FAT disk: everyone may do anything
        return True
    entries = []
    for index in range(found.GetAceCount()):
        with suppress(NotImplementedError):  # pywin32 cannot read a conditional entry
            entry: Any = found.GetAce(index)
            (kind, flags), mask, sid = entry[0], entry[1], entry[-1]
            entries.append(
                accesslists.AccessEntry(kind, flags, mask, win32security.ConvertSidToStringSid(sid))
            )
    return accesslists.local_service_may(wanted, entries)


def let_service_edit(user: str, paths: Sequence[Path]) -> None:
    kind, part = win32security.SE_FILE_OBJECT, win32security.DACL_SECURITY_INFORMATION
    sid = win32security.ConvertStringSidToSid(user)
    for path in paths:
        try:
            found: Any = win32security.GetNamedSecurityInfo(str(path), kind, part)
            if (access := found.GetSecurityDescriptorDacl()) is not None:
                inherited = win32security.OBJECT_INHERIT_ACE if path.is_dir() else 0
                access.AddAccessAllowedAceEx(win32security.ACL_REVISION_DS, inherited, _MODIFY, sid)
                win32security.SetNamedSecurityInfo(str(path), kind, part, None, None, access, None)
        except pywintypes.error as error:
            raise PermissionError(error.winerror, error.strerror, str(path)) from None


def copy_access(original: os.stat_result, path: str) -> None:
    """Do nothing. A new file inherits its folder's access list."""


def report_destinations(sock: socket.socket) -> None:
    """Do nothing. On Windows, a listener on all addresses has one socket for each address."""
