"""How a command finds the relay that uses a state folder, and proves that it may control it.

If a relay cannot write to its folder, an earlier relay's address stays there, and another program
may now use that port. A command therefore sends the token only after the listener has proved that
it already knows the token.
"""

import hmac
import json
import os
import shutil
import stat
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from dnsrelay import limits
from dnsrelay.platform.locks import is_locked

VERSION = 1
CHALLENGE_HEADER, PROOF_HEADER = "x-dnsrelay-challenge", "x-dnsrelay-proof"


class RelayInfo(NamedTuple):
    """The addresses, token and process id that a running relay has published."""

    web: str  # the API's URL; empty with --web off
    dns: str
    token: str
    pid: int
    supports_proof: bool = False  # releases before 0.3.0 do not answer the challenge


class Obstacle(NamedTuple):
    """Why nothing can be written to a folder."""

    reason: str  # a clause, such as "the disk is full"
    cure: str  # a sentence


def proof(token: str, web: str, challenge: bytes) -> str:
    """The proof includes the relay's URL, so a program on another port cannot reuse it."""
    return hmac.new(token.encode(), web.encode() + b" " + challenge, "sha256").hexdigest()


def is_in_use(folder: Path) -> bool:
    """Whether a relay runs with this folder. Raises PermissionError for another user's folder."""
    for path in (folder / "lock", folder):  # see StateFolder.lock
        try:
            if is_locked(path):
                return True
        except PermissionError:
            raise
        except OSError:
            pass
    return False


def find(folder: Path) -> RelayInfo | None:
    """Returns None if no relay runs there or it has left no address. May raise PermissionError."""
    if not is_in_use(folder):
        return None
    try:
        address = json.loads((folder / "relay.json").read_bytes())
        token = (folder / "token").read_text().strip()
        supports_proof = "proof" in address
        return RelayInfo(address["web"], address["dns"], token, address["pid"], supports_proof)
    except PermissionError:
        raise
    except (OSError, ValueError, KeyError, TypeError):
        return None


def obstacle_to_writing(folder: Path) -> Obstacle | None:
    """Find out, without writing, why the folder cannot be written to.

    If the folder is missing, its nearest existing parent is checked.
    """
    with suppress(OSError):
        place = nearest_existing(folder)
        if sys.platform != "win32":
            if os.statvfs(place).f_flag & os.ST_RDONLY:
                cure = "Mount the disk for writing, or name another folder with --state-dir."
                return Obstacle("the disk is read-only", cure)
            # os.access alone would tell root that the owner may write.
            if not (place.stat().st_mode & stat.S_IWUSR and os.access(place, os.W_OK)):
                cure = f"Let the relay's user write to {place}, or change --state-dir."
                return Obstacle("writing to it is not permitted", cure)
        if shutil.disk_usage(place).free < limits.MB:
            return Obstacle("the disk is full", "Free some space on that disk.")
    return None


def nearest_existing(path: Path) -> Path:
    path = path.absolute()
    return next((place for place in (path, *path.parents) if os.path.exists(place)), path)
