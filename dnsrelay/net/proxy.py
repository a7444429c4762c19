"""Reaching a server through the proxy that `https_proxy` names."""

import base64
import re
from contextlib import suppress
from typing import Any, NoReturn
from urllib.parse import SplitResult, unquote_to_bytes, urlsplit

from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IProtocol, IProtocolFactory, IStreamClientEndpoint
from twisted.internet.protocol import Protocol, connectionDone
from twisted.python.failure import Failure
from zope.interface import implementer

from dnsrelay.addresses import endpoint_text
from dnsrelay.errors import explain
from dnsrelay.net.endpoint import quiet_factory

_LONGEST_RESPONSE = 16384


def proxy_for(host: str, port: int) -> SplitResult | None:
    """Return the proxy for this host, if any. Raise ValueError if `https_proxy` is invalid."""
    import urllib.request  # imported late, because most relays never download anything

    proxies = urllib.request.getproxies_environment()
    bypass = urllib.request.proxy_bypass_environment  # type: ignore[attr-defined]
    if "https" not in proxies or bypass(f"{host}:{port}", proxies):
        return None
    text = proxies["https"]
    with suppress(ValueError):  # the error's text could contain a password
        url = urlsplit(text if "://" in text else f"http://{text}")
        if url.scheme == "http" and url.hostname and url.port != 0:
            return url
    raise ValueError("https_proxy must be http://[USER:PASSWORD@]HOST:PORT")


def basic_credentials(url: SplitResult) -> bytes:
    """Return the Authorization header's value for the user and password in a URL, if any."""
    if url.username is None:
        return b""
    pair = unquote_to_bytes(url.username) + b":" + unquote_to_bytes(url.password or "")
    return b"Basic " + base64.b64encode(pair)


@implementer(IStreamClientEndpoint)
class TunnelEndpoint:
    """Connects to a host through an HTTP proxy, with the CONNECT method."""

    def __init__(
        self, proxy: IStreamClientEndpoint, credentials: bytes, host: str, port: int
    ) -> None:
        self._proxy = proxy
        target = endpoint_text(host, port).encode()
        lines = [b"CONNECT %s HTTP/1.1" % target, b"Host: " + target]
        if credentials:
            lines.append(b"Proxy-Authorization: " + credentials)
        self._request = b"\r\n".join([*lines, b"", b""])

    def connect(self, protocolFactory: IProtocolFactory) -> Deferred[IProtocol]:
        def no_proxy(failure: Failure) -> NoReturn:
            failure.trap(OSError)
            assert failure.value is not None
            raise OSError(f"cannot reach the proxy in https_proxy: {explain(failure.value)}")

        tunnel = _Tunnel(self._request, protocolFactory)
        connecting = self._proxy.connect(quiet_factory(lambda: tunnel))
        return connecting.addCallbacks(lambda _: tunnel.opened, no_proxy)


class _Tunnel(Protocol):
    """Sends the CONNECT request, then passes the connection to the real protocol."""

    transport: Any

    def __init__(self, request: bytes, factory: IProtocolFactory) -> None:
        self.opened: Deferred[IProtocol] = Deferred(lambda _: self.transport.abortConnection())
        self._request = request
        self._factory = factory
        self._response = b""
        self._inner: Any = None

    def connectionMade(self) -> None:
        self.transport.write(self._request)

    def dataReceived(self, data: bytes) -> None:
        if self._inner is not None:
            self._inner.dataReceived(data)
        elif not self.opened.called:
            self._response += data
            if b"\r\n\r\n" in self._response or len(self._response) > _LONGEST_RESPONSE:
                self._open()

    def _open(self) -> None:
        status = re.match(rb"HTTP/1\.\d (\d{3})", self._response)
        if status is None or not status[1].startswith(b"2"):
            self.transport.abortConnection()
            said = f"says HTTP {status[1].decode()}" if status else "does not speak HTTP"
            return self.opened.errback(ConnectionError(f"the proxy in https_proxy {said}"))
        self._inner = self._factory.buildProtocol(self.transport.getPeer())
        self._inner.makeConnection(self.transport)
        self.opened.callback(self._inner)

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        if self._inner is not None:
            self._inner.connectionLost(reason)
        elif not self.opened.called:
            self.opened.errback(ConnectionError("the proxy in https_proxy hung up"))
