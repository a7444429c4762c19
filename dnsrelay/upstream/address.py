"""The address of an upstream, as the user writes it."""

import re
from dataclasses import dataclass, replace
from typing import Self
from urllib.parse import quote, urlsplit

from dnsrelay.addresses import (
    Address,
    endpoint_text,
    is_address,
    parse_address,
)
from dnsrelay.upstream.redaction import STANDARD_PATH, redact_host, redact_path, redact_typed
from dnsrelay.wire.names import parse_host

_PORTS = {"udp": 53, "tcp": 53, "tls": 853, "https": 443}
_FORMS = (
    "HOST[:PORT], [IPV6]:PORT, tcp://HOST[:PORT], tls://HOST[:PORT][#NAME] or https://HOST/PATH"
)
# Queries are sent by POST, which omits a template's variables (RFC 8484, section 4.1).
_TEMPLATE_VARIABLES = re.compile(r"\{[^{}]*\}")
# URLs write the % before an IPv6 zone as %25.
_ESCAPED_ZONE = re.compile(r"(?<=[\da-fA-F:])%25(?=[^\d\]][^\]]*\])")


@dataclass(frozen=True)
class UpstreamAddress:
    """A parsed upstream address. `str()` includes any account key, so show `label` to people."""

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
            raise ValueError(f"{redact_typed(text)!r} is not an upstream; write {_FORMS}") from None

    @classmethod
    def _parse(cls, text: str, plain_port: int) -> Self:
        scheme, _, rest = text.partition("://") if "://" in text else ("udp", "", text)
        scheme = scheme.lower()
        if scheme == "https":
            rest = _TEMPLATE_VARIABLES.sub("", rest)
        rest, _, identity = _ESCAPED_ZONE.sub("%", rest).partition("#")
        if is_address(rest) and ":" in rest:
            rest = f"[{rest}]"
        url = urlsplit(f"//{rest}")
        if scheme not in _PORTS or not url.hostname or url.username is not None or url.port == 0:
            raise ValueError(text)
        host = parse_host(url.hostname)
        plain = scheme in ("udp", "tcp")
        path = quote(url.path + ("?" + url.query if url.query else ""), safe="/?&=%:@+,;")
        if (plain and identity) or (scheme != "https" and path.strip("/")):
            raise ValueError(text)
        port = url.port or (plain_port if plain else _PORTS[scheme])
        path = (path or STANDARD_PATH) if scheme == "https" else ""
        return cls(scheme, host, port, parse_host(identity) if identity else host, path)

    @property
    def address(self) -> Address | None:
        return parse_address(self.host) if is_address(self.host) else None

    @property
    def authority(self) -> str:
        """The server's name in an HTTPS request."""
        return endpoint_text(self.identity.partition("%")[0], self.port).removesuffix(":443")

    @property
    def is_encrypted(self) -> bool:
        return self.scheme in ("tls", "https")

    @property
    def label(self) -> str:
        """The address without its account key, for logs, pages and errors.

        Different upstreams may have the same label.
        """
        return self.redact(str(replace(self, path=redact_path(self.path))))

    @property
    def server_label(self) -> str:
        """The label without the path."""
        return self.redact(str(replace(self, path="")))

    def redact(self, text: str) -> str:
        """Hide this upstream's account key in a text that may contain its host name."""
        # A plain DNS server never sees its name, so the name cannot contain a key.
        if not self.is_encrypted:
            return text
        for name in sorted((self.host, self.identity), key=len, reverse=True):
            text = text.replace(name, redact_host(name))
        return text

    def __str__(self) -> str:
        scheme = "" if self.scheme == "udp" else f"{self.scheme}://"
        identity = "" if self.identity == self.host else f"#{self.identity}"
        return f"{scheme}{endpoint_text(self.host, self.port)}{self.path}{identity}"
