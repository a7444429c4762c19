"""The service that runs the web server."""

import socket
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from twisted.application.service import Service
from twisted.internet.threads import deferToThread

from dnsrelay import log
from dnsrelay.errors import UserError, explain
from dnsrelay.periodic import PeriodicTask
from dnsrelay.problems import Problem, ProblemKind, Problems
from dnsrelay.server.acceptor import Acceptor
from dnsrelay.server.sockets import bind, cannot_listen, reachable_at
from dnsrelay.storage.publishing import choose_token, publish
from dnsrelay.storage.relayinfo import CHALLENGE_HEADER, PROOF_HEADER, obstacle_to_writing, proof
from dnsrelay.web.context import ApiContext
from dnsrelay.web.site import Root, WebFactory

_DEFAULT = ("127.0.0.1", 8053)
_RETRY_SECONDS = 2


def bind_web(where: tuple[str, int] | str | None) -> socket.socket | None:
    """Bind the dashboard's socket.

    `where` is an address, "off", or None for the default address. If the default port is taken, a
    free port is used.
    """
    if isinstance(where, str):
        return None
    host, port = where or _DEFAULT
    try:
        sock = bind(host, port, socket.SOCK_STREAM)
        sock.listen()  # if another relay has just bound the port too, only listen() fails
    except OSError as error:
        if where is None:
            return bind_web((host, 0))
        raise UserError(cannot_listen(host, port, error, "--web")) from None
    return sock


class _ProvingRoot(Root):
    """Proves to a command that this is the relay, before the command sends the token."""

    url = ""

    def render(self, request: Any) -> int:
        if self.token and (challenge := request.getHeader(CHALLENGE_HEADER.encode())):
            request.setHeader(PROOF_HEADER, proof(self.token, self.url, challenge))
        return super().render(request)


class WebService(Service):
    """Serves the dashboard and the API, and tells commands where to find them."""

    def __init__(
        self, reactor: Any, sock: socket.socket | None, context: ApiContext, state: Path, dns: str
    ) -> None:
        self._root = _ProvingRoot(context)
        self._root.url = f"http://{reachable_at(*sock.getsockname()[:2])}/" if sock else ""
        self._state = state
        self._dns = dns
        self._factory = WebFactory(self._root, reactor)
        self._acceptor = sock and Acceptor(reactor, sock, self._factory)
        self._problems = Problems()
        self._retries = PeriodicTask(reactor, _RETRY_SECONDS, self._publish_again)

    def startService(self) -> None:
        super().startService()
        self._root.token = choose_token(self._state)
        self._publish()
        if self._problems:
            self._retries.startService()
        if self._acceptor:
            self._acceptor.start()
            log.info(f"Dashboard at {self._root.url} (sign in with: dnsrelay web)")

    def stopService(self) -> Any:
        super().stopService()
        if self._acceptor:
            self._acceptor.stop()
        for connection in list(self._factory.protocols):
            connection.abortConnection()
        return self._retries.stopService()

    def problems(self) -> Iterable[Problem]:
        return self._problems

    def _publish(self) -> None:
        """Write the relay's address and token to the state folder. This blocks."""
        try:
            publish(self._state, self._root.url, self._dns, self._root.token)
        except OSError as error:
            obstacle = obstacle_to_writing(self._state)
            problem = Problem(
                ProblemKind.STATE,
                str(self._state / "relay.json"),
                f"The relay cannot write its address to {self._state}: {explain(error)}.",
                "Commands such as `dnsrelay status` may be unable to reach it.",
                obstacle.cure if obstacle else "Check the disk, and the owner of that folder.",
            )
            self._problems.report(problem)
        else:
            self._problems.replace([])

    async def _publish_again(self) -> None:
        await deferToThread(self._publish)
        if not self._problems:
            log.info(f"The relay has now written its address to {self._state}")
            self._retries.stopService()
