"""Calling a running relay's API."""

import http.client
import json
from contextlib import closing
from pathlib import Path
from typing import Any
from urllib.parse import urlencode, urlsplit

from dnsrelay.errors import NotRunningError, UserError, explain, printable
from dnsrelay.platform import system
from dnsrelay.storage import relayinfo

_SECONDS_TO_WAIT = 600  # a reload may compile large lists


def find_relay(state_dir: Path | None) -> relayinfo.RelayInfo:
    """Without a folder: the user's own relay, or else the system's service."""
    folders = [state_dir] if state_dir else [system.default_state_dir(), system.SYSTEM_STATE_DIR]
    for folder in folders:
        try:
            if found := relayinfo.find(folder):
                return found
        except PermissionError:
            raise UserError(
                f"only its owner may use {folder}; {system.AS_ADMINISTRATOR}."
            ) from None
    flag = f" --state-dir {state_dir}" if state_dir else ""
    raise NotRunningError(
        f"no relay is running with the state folder {folders[0]}. Start one: dnsrelay run{flag}"
    )


class Client:
    def __init__(self, state_dir: Path | None) -> None:
        self.info = find_relay(state_dir)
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
            raise UserError(printable(result["error"]))
        return result
