"""How a command finds the relay that uses a state folder, and proves that it may change it."""

import json
from pathlib import Path
from typing import NamedTuple

from dnsrelay.platform import system

VERSION = 1


class RelayInfo(NamedTuple):
    web: str  # the API's URL; empty with --web off
    dns: str
    token: str
    pid: int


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
