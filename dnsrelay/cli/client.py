"""Calling a running relay's API."""

import argparse
import hmac
import http.client
import json
import os
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlencode, urlsplit

from dnsrelay.config.file import DEFAULT_NAME, file_exists, state_dir_in
from dnsrelay.errors import NotRunningError, UsageError, UserError, explain, printable
from dnsrelay.platform import system
from dnsrelay.storage import relayinfo
from dnsrelay.storage.relayinfo import RelayInfo, nearest_existing, obstacle_to_writing
from dnsrelay.storage.userfiles import read_file

T = TypeVar("T")

_SECONDS_TO_WAIT = 600  # a reload may compile large lists
_RESTART = "If it is starting or stopping, try again. Otherwise restart it."


class _NoContactError(UserError):
    """A command cannot contact a relay. `doctor` shows the cause and the cure separately."""

    def __init__(self, cause: str, cure: str) -> None:
        super().__init__(f"{cause}. {cure}")
        self.cause, self.cure = cause, cure


class NoRelayError(_NoContactError, NotRunningError):
    """No relay was found."""


class UnreachableError(_NoContactError):
    """A relay is running, but commands cannot use it."""


class NoAnswerError(UnreachableError, NotRunningError):
    """The relay is hung, starting or stopping."""


def find_folder(state_dir: Path | None, config: Path | None = None) -> Path:
    """Return the state folder of a running relay.

    Without `state_dir`, this tries the folder in the settings, then the user's default folder, then
    the service's.
    """
    unreadable = None
    try:
        folders = [state_dir] if state_dir else _usual_folders(config)
    except UserError as error:
        if config:
            raise
        unreadable, folders = error, [system.default_state_dir(), system.SYSTEM_STATE_DIR]
    for folder in folders:
        with _explaining_permission_errors(folder):
            if relayinfo.is_in_use(folder):
                return folder
    if not os.path.exists(folders[0]) and (obstacle := obstacle_to_writing(folders[0])):
        raise NoRelayError(
            f"cannot tell whether a relay is running: the state folder {folders[0]} cannot be made "
            f"in {nearest_existing(folders[0])}, because {obstacle.reason}",
            obstacle.cure,
        )
    flag = f" --state-dir {state_dir}" if state_dir else f" --config {config}" if config else ""
    cure = f"Also, {unreadable}" if unreadable else f"Start one: dnsrelay run{flag}"
    raise NoRelayError(f"no relay is running with the state folder {folders[0]}", cure)


def find_relay(state_dir: Path | None, config: Path | None = None) -> RelayInfo:
    return relay_in(find_folder(state_dir, config))


def relay_in(folder: Path) -> RelayInfo:
    with _explaining_permission_errors(folder):
        found = relayinfo.find(folder)
    if found is None:
        cause = f"a relay is running, but it has left no address or token in {folder}"
        raise _unwritable_folder_error(folder) or NoAnswerError(cause, _RESTART)
    return found


@contextmanager
def _explaining_permission_errors(folder: Path) -> Iterator[None]:
    try:
        yield
    except PermissionError:
        raise UserError(f"only its owner may use {folder}; {system.AS_ADMINISTRATOR}.") from None


def _usual_folders(config: Path | None) -> list[Path]:
    path = config or Path(DEFAULT_NAME)
    named = state_dir_in(read_file(path), path) if config or file_exists(path) else None
    if named and config:
        return [named]
    return [*([named] if named else []), system.default_state_dir(), system.SYSTEM_STATE_DIR]


def _unwritable_folder_error(folder: Path) -> UnreachableError | None:
    """Return an error if the folder is unwritable, because its address and token may be stale."""
    if obstacle := obstacle_to_writing(folder):
        return UnreachableError(
            "a relay is running, but commands cannot reach it: it cannot write its address and "
            f"token to {folder}, because {obstacle.reason}",
            obstacle.cure,
        )
    return None


class ApiClient:
    """A client for a running relay's API.

    The constructor checks that the relay answers, and waits at most `seconds` for that.
    """

    def __init__(self, given: argparse.Namespace, seconds: float = _SECONDS_TO_WAIT) -> None:
        self._folder = find_folder(given.state_dir, given.config)
        self.info = relay_in(self._folder)
        if not (self.info.web and self.info.supports_proof) and (
            stale := _unwritable_folder_error(self._folder)
        ):
            raise stale
        if not self.info.web:
            raise UnreachableError(
                "the relay runs with --web off, and commands need its API",
                'Set web = "127.0.0.1:8053", which only this machine can reach, and restart it.',
            )
        with self._connection(seconds):
            pass

    def call(
        self,
        method: str,
        route: str,
        values: Any = None,
        upload: bytes | None = None,
        seconds: float = _SECONDS_TO_WAIT,
    ) -> dict[str, Any]:
        result: dict[str, Any] = self._request(json.loads, method, route, values, upload, seconds)
        return result

    def download(self, route: str) -> bytes:
        return self._request(bytes, "GET", route, None, None, _SECONDS_TO_WAIT)

    def _request(
        self,
        parse: Callable[[bytes], T],
        method: str,
        route: str,
        values: Any,
        upload: bytes | None,
        seconds: float,
    ) -> T:
        given = {key: value for key, value in (values or {}).items() if value is not None}
        path = f"/api/{route}?{urlencode(given, errors='replace')}"
        headers = {"Authorization": f"Bearer {self.info.token}"}
        if upload is not None:
            headers["Content-Type"] = "application/octet-stream"
        with self._connection(seconds) as web:
            web.request(method, path, upload, headers)
            response = web.getresponse()
            if response.status == 200:
                return parse(response.read())
            refusal = json.loads(response.read())
        raise (UsageError if refusal.get("usage") else UserError)(printable(refusal["error"]))

    @contextmanager
    def _connection(self, seconds: float) -> Iterator[http.client.HTTPConnection]:
        """Open a connection, and check that the peer is the relay before the token is sent."""
        address, is_relay = urlsplit(self.info.web).netloc, False
        try:
            # urllib is not used, because it would send the token through a configured proxy.
            with closing(http.client.HTTPConnection(address, timeout=seconds)) as web:
                web.connect()
                web.auto_open = 0  # never reconnect: the proof is valid for this connection only
                if not (is_relay := self._is_relay(web)):
                    cause = (
                        f"a relay is running, but what answers at {address} does not know "
                        f"the token in {self._folder}"
                    )
                    raise _unwritable_folder_error(self._folder) or UnreachableError(
                        cause, _RESTART
                    )
                yield web
        except (OSError, http.client.HTTPException, ValueError) as error:
            is_silent = isinstance(error, TimeoutError)
            if not (is_relay or is_silent) and (stale := _unwritable_folder_error(self._folder)):
                raise stale from None
            if is_silent:
                cause = f"a relay is running, but it gave no answer at {address} in {seconds:g} s"
                cure = "If it is starting, try again. Otherwise it is hung or paused: restart it."
                raise NoAnswerError(cause, cure) from None
            cause = f"the relay at {address} does not answer: {explain(error)}"
            raise NoAnswerError(cause, _RESTART) from None

    def _is_relay(self, web: http.client.HTTPConnection) -> bool:
        challenge = os.urandom(16).hex()
        web.request("GET", "/healthz", headers={relayinfo.CHALLENGE_HEADER: challenge})
        response = web.getresponse()
        response.read(1024)
        given = response.getheader(relayinfo.PROOF_HEADER, "")
        wanted = relayinfo.proof(self.info.token, self.info.web, challenge.encode())
        return not self.info.supports_proof or hmac.compare_digest(given.encode(), wanted.encode())
