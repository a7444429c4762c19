"""Connecting to servers other than upstreams, such as a list's host or Redis."""

from functools import partial
from typing import Any

from twisted.internet.interfaces import IStreamClientEndpoint

from dnsrelay.net.endpoint import FindAddresses, HostEndpoint
from dnsrelay.net.proxy import TunnelEndpoint, basic_credentials, proxy_for
from dnsrelay.net.tls import TLSEndpoint, TrustRoots


class Dialer:
    """Creates endpoints that use the relay's own address lookup and trust roots."""

    def __init__(self, reactor: Any, find: FindAddresses, roots: TrustRoots) -> None:
        self.roots = roots
        self._reactor = reactor
        self._find = find

    def endpoint(self, host: str, port: int, tls: bool) -> IStreamClientEndpoint:
        wrap = partial(TLSEndpoint, roots=self.roots, identity=host) if tls else None
        return HostEndpoint(self._reactor, host, port, self._find, wrap)

    def web_endpoint(self, host: str, port: int, tls: bool) -> IStreamClientEndpoint:
        """Return an endpoint that uses `https_proxy`, if that is set and applies to the host."""
        proxy = proxy_for(host, port) if tls else None
        if proxy is None:
            return self.endpoint(host, port, tls)
        to_proxy = self.endpoint(proxy.hostname or "", proxy.port or 80, tls=False)
        tunnel = TunnelEndpoint(to_proxy, basic_credentials(proxy), host, port)
        return TLSEndpoint(tunnel, self.roots, host)
