"""An upstream as the user names it."""

import ipaddress
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import quote, unquote, urlsplit

from dnsrelay.wire import names
from dnsrelay.wire.addresses import PRIVATE, Address, parse_address, within

_PORTS = {"udp": 53, "tcp": 53, "tls": 853, "https": 443}
_FORMS = "IP[:PORT], [IPV6]:PORT, tcp://HOST[:PORT], tls://HOST[:PORT][#NAME] or https://HOST/PATH"


@dataclass(frozen=True)
class Spec:
    scheme: str
    host: str
    port: int
    identity: str  # the name or address that its certificate must have
    path: str = ""

    @classmethod
    def parse(cls, text: str, plain_port: int = 53) -> Self:
        try:
            return cls._parse(text.strip(), plain_port)
        except ValueError:
            raise ValueError(f"{text!r} is not an upstream; write {_FORMS}") from None

    @classmethod
    def _parse(cls, text: str, plain_port: int) -> Self:
        scheme, _, rest = text.partition("://") if "://" in text else ("udp", "", text)
        scheme = scheme.lower()
        rest, _, identity = rest.partition("#")
        if _is_address(rest) and ":" in rest:
            rest = f"[{rest}]"
        url = urlsplit(f"//{rest}")
        if scheme not in _PORTS or not url.hostname or url.username is not None or url.port == 0:
            raise ValueError(text)
        host = _host(url.hostname)
        plain = scheme in ("udp", "tcp")
        path = quote(url.path + ("?" + url.query if url.query else ""), safe="/?&=%:@+,;")
        if (plain and identity) or (scheme != "https" and path.strip("/")):
            raise ValueError(text)
        if scheme == "udp" and not _is_address(host):
            raise ValueError(text)
        port = url.port or (plain_port if plain else _PORTS[scheme])
        path = (path or "/dns-query") if scheme == "https" else ""
        return cls(scheme, host, port, _host(identity) if identity else host, path)

    @property
    def address(self) -> Address | None:
        return parse_address(self.host) if _is_address(self.host) else None

    @property
    def is_private(self) -> bool:
        address = self.address
        return self.host == "localhost" or address is not None and within(address, PRIVATE)

    @property
    def authority(self) -> str:
        """The server's name in an HTTPS request."""
        return endpoint_text(self.identity, self.port).removesuffix(":443")

    def __str__(self) -> str:
        scheme = "" if self.scheme == "udp" else f"{self.scheme}://"
        identity = "" if self.identity == self.host else f"#{self.identity}"
        return f"{scheme}{endpoint_text(self.host, self.port)}{self.path}{identity}"


@dataclass(frozen=True)
class RedisServer:
    host: str
    port: int
    tls: bool
    database: int
    user: str
    password: str = field(repr=False)

    @classmethod
    def parse(cls, text: str) -> Self:
        try:
            url = urlsplit(text.strip())
            if url.scheme not in ("redis", "rediss") or url.query or url.fragment:
                raise ValueError(url.scheme)
            user, password = unquote(url.username or ""), unquote(url.password or "")
            if url.password is None:  # redis://PASSWORD@HOST, as redis-cli reads it
                user, password = "", user
            host, database = _host(url.hostname or ""), int(url.path.strip("/") or 0)
            return cls(host, url.port or 6379, url.scheme == "rediss", database, user, password)
        except ValueError:
            # The text is not repeated: it may hold a password.
            raise ValueError(
                "write redis://[[USER]:PASSWORD@]HOST[:PORT][/DB], or rediss:// for TLS, "
                "with a password's special characters as %XX"
            ) from None

    def __str__(self) -> str:
        return endpoint_text(self.host, self.port)


def endpoint_text(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _host(text: str) -> str:
    return text if _is_address(text) else names.normalize(text)


def _is_address(text: str) -> bool:
    try:
        ipaddress.ip_address(text)
    except ValueError:
        return False
    return True
