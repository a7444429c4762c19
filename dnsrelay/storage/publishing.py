"""Leaving in the state folder what commands need to find the relay. See relayinfo.py."""

import json
import os
import re
import secrets
from pathlib import Path

from dnsrelay import log
from dnsrelay.errors import explain
from dnsrelay.storage import files
from dnsrelay.storage.relayinfo import VERSION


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
