"""How a command finds the relay that uses a state folder, and proves that it may change it."""

import json
import os
import re
import secrets
from pathlib import Path
from typing import NamedTuple

from dnsrelay import log
from dnsrelay.errors import explain
from dnsrelay.platform import system
from dnsrelay.storage import files

VERSION = 1


class RelayInfo(NamedTuple):
    web: str  # the API's URL; empty with --web off
    dns: str
    token: str
    pid: int


def publish(folder: Path, web: str, dns: str) -> str:
    """Gives the token, which lasts from one start to the next so that browsers stay signed in."""
    token = secrets.token_hex(24)
    try:
        path = folder / "token"
        stored = path.read_bytes().strip() if path.exists() else None
        if stored and re.fullmatch(rb"[0-9a-f]{48}", stored):
            token = stored.decode()
        else:
            if stored is not None:
                files.set_aside(path, "is damaged")
            files.replace(path, token.encode())
        address = {"version": VERSION, "web": web, "dns": dns, "pid": os.getpid()}
        files.replace(folder / "relay.json", json.dumps(address).encode())
    except OSError as error:
        log.warn(f"Commands may not find this relay: cannot write to {folder}: {explain(error)}")
    return token


def find(folder: Path) -> RelayInfo | None:
    """None if no relay is running there. Raises PermissionError for another user's folder."""
    try:
        with (folder / "lock").open("rb") as lock:
            # What a killed relay left must not send the token to whoever has its port now.
            if system.try_lock(lock.fileno()):
                return None
        address = json.loads((folder / "relay.json").read_bytes())
        token = (folder / "token").read_text().strip()
        return RelayInfo(address["web"], address["dns"], token, address["pid"])
    except PermissionError:
        raise
    except (OSError, ValueError, KeyError, TypeError):
        return None
