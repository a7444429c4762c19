"""What a Windows access list lets LocalService do."""

from collections.abc import Iterable
from typing import NamedTuple

LOCAL_SERVICE = "S-1-5-19"
READ, WRITE = 0x1, 0x2  # rights to a file's data; on a folder, WRITE allows adding a file
ALLOW, DENY = 0, 1
INHERIT_ONLY = 0x8

# LocalService and its groups: Everyone, Local, Service, Authenticated Users and Users
_LOCAL_SERVICE_SIDS = {LOCAL_SERVICE, "S-1-1-0", "S-1-2-0", "S-1-5-6", "S-1-5-11", "S-1-5-32-545"}
_GENERIC_ALL = 0x10000000
_GENERIC = {READ: 0x80000000, WRITE: 0x40000000}


class AccessEntry(NamedTuple):
    kind: int
    flags: int
    mask: int
    sid: str


def local_service_may(wanted: int, entries: Iterable[AccessEntry]) -> bool:
    """The first entry that covers the right decides. No rights on parent folders are needed."""
    for entry in entries:
        applies = entry.sid in _LOCAL_SERVICE_SIDS and not entry.flags & INHERIT_ONLY
        if applies and entry.mask & (wanted | _GENERIC[wanted] | _GENERIC_ALL):
            return entry.kind == ALLOW
    return False
