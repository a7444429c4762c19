"""Writing the relay's address and token to the state folder, for commands. See relayinfo.py."""

import json
import os
import re
import secrets
from contextlib import suppress
from pathlib import Path

from dnsrelay.storage import files
from dnsrelay.storage.relayinfo import VERSION


def choose_token(folder: Path) -> str:
    """Reuse the stored token if there is one, so that browsers stay signed in after a restart."""
    path = folder / "token"
    with suppress(OSError):
        stored = path.read_bytes().strip()
        if re.fullmatch(rb"[0-9a-f]{48}", stored):
            return stored.decode()
        files.set_aside(path, "is damaged")
    return secrets.token_hex(24)


def publish(folder: Path, web: str, dns: str, token: str) -> None:
    """Write the token and the relay's addresses to the folder. Raises OSError."""
    path = folder / "relay.json"
    address = {"version": VERSION, "web": web, "dns": dns, "pid": os.getpid(), "proof": True}
    try:
        if not _holds(folder / "token", token):
            files.replace(folder / "token", token.encode())
        files.replace(path, json.dumps(address).encode())
    except OSError:
        # Remove the old address file if it is now wrong. Removing works even on a full disk.
        with suppress(OSError, ValueError, KeyError, TypeError):
            earlier = json.loads(path.read_bytes())
            if (earlier["web"], earlier["dns"]) != (web, dns):
                path.unlink()
        raise


def _holds(path: Path, token: str) -> bool:
    return path.exists() and path.read_bytes().strip() == token.encode()
