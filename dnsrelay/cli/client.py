"""Calling a running relay's API."""

import argparse
import http.client
import json
from contextlib import closing
from pathlib import Path
from typing import Any
from urllib.parse import urlencode, urlsplit

from dnsrelay.config.file import DEFAULT_NAME, is_there, state_dir_in
from dnsrelay.errors import NotRunningError, UsageError, UserError, explain, printable
from dnsrelay.platform import system
from dnsrelay.storage import relayinfo
from dnsrelay.storage.userfiles import read_file

_SECONDS_TO_WAIT = 600  # a reload may compile large lists


def find_relay(state_dir: Path | None, config: Path | None = None) -> relayinfo.RelayInfo:
    """Without a folder: the one that the settings name, the user's own, or the service's."""
    unreadable = None
    try:
        folders = [state_dir] if state_dir else _usual_folders(config)
    except UserError as error:
        if config:
            raise
        unreadable, folders = error, [system.default_state_dir(), system.SYSTEM_STATE_DIR]
    for folder in folders:
        try:
            if found := relayinfo.find(folder):
                return found
        except PermissionError:
            raise UserError(
                f"only its owner may use {folder}; {system.AS_ADMINISTRATOR}."
            ) from None
    flag = f" --state-dir {state_dir}" if state_dir else f" --config {config}" if config else ""
    cure = f"Also, {unreadable}" if unreadable else f"Start one: dnsrelay run{flag}"
    raise NotRunningError(f"no relay is running with the state folder {folders[0]}. {cure}")


def _usual_folders(config: Path | None) -> list[Path]:
    path = config or Path(DEFAULT_NAME)
    named = state_dir_in(read_file(path), path) if config or is_there(path) else None
    if named and config:
        return [named]
    return [*([named] if named else []), system.default_state_dir(), system.SYSTEM_STATE_DIR]


class Client:
    def __init__(self, given: argparse.Namespace) -> None:
        self.info = find_relay(given.state_dir, given.config)
        if not self.info.web:
            raise UserError("the relay runs with --web off, and commands need its API. Turn it on.")

    def call(
        self, method: str, route: str, values: Any = None, upload: bytes | None = None
    ) -> dict[str, Any]:
        given = {key: value for key, value in (values or {}).items() if value is not None}
        path = f"/api/{route}?{urlencode(given, errors='replace')}"
        headers = {"Authorization": f"Bearer {self.info.token}"}
        if upload is not None:
            headers["Content-Type"] = "application/octet-stream"
        address = urlsplit(self.info.web).netloc
        try:
            # Not urllib, which would hand the token to a proxy.
            with closing(http.client.HTTPConnection(address, timeout=_SECONDS_TO_WAIT)) as web:
                web.request(method, path, upload, headers)
                response = web.getresponse()
                result: dict[str, Any] = json.loads(response.read())
        except (OSError, http.client.HTTPException, ValueError) as error:
            raise NotRunningError(
                f"the relay at {address} does not answer: {explain(error)}. "
                "If it is starting or stopping, try again."
            ) from None
        if response.status != 200:
            raise (UsageError if result.get("usage") else UserError)(printable(result["error"]))
        return result
