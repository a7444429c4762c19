"""The web side as a service."""

import socket
from pathlib import Path
from typing import Any

from twisted.application.service import Service

from dnsrelay import log
from dnsrelay.errors import UserError
from dnsrelay.server.acceptor import Acceptor
from dnsrelay.server.sockets import bind, cannot_listen, reachable_at
from dnsrelay.storage.publishing import publish
from dnsrelay.web.context import ApiContext
from dnsrelay.web.site import Root, WebFactory

_DEFAULT = ("127.0.0.1", 8053)


def bind_web(where: tuple[str, int] | str | None) -> socket.socket | None:
    """`where` is an address, "off", or None for the default, which gives way if it is taken."""
    if isinstance(where, str):
        return None
    host, port = where or _DEFAULT
    try:
        sock = bind(host, port, socket.SOCK_STREAM)
        sock.listen()  # only this finds out that another relay has just bound it too
    except OSError as error:
        if where is None:
            return bind_web((host, 0))
        raise UserError(cannot_listen(host, port, error, "--web")) from None
    return sock


class WebService(Service):
    def __init__(
        self, reactor: Any, sock: socket.socket | None, context: ApiContext, state: Path, dns: str
    ) -> None:
        self._socket = sock
        self._root = Root(context)
        self._state = state
        self._dns = dns
        self._acceptor = sock and Acceptor(reactor, sock, WebFactory(self._root, reactor))

    def startService(self) -> None:
        super().startService()
        url = f"http://{reachable_at(*self._socket.getsockname()[:2])}/" if self._socket else ""
        self._root.token = publish(self._state, url, self._dns)
        if self._acceptor:
            self._acceptor.start()
            log.info(f"Dashboard at {url} (sign in with: dnsrelay web)")

    def stopService(self) -> None:
        super().stopService()
        if self._acceptor:
            self._acceptor.stop()
