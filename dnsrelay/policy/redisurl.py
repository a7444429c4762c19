"""Parsing the URL of a Redis server."""

from dataclasses import dataclass, field
from typing import Self
from urllib.parse import unquote, urlsplit

from dnsrelay.addresses import endpoint_text
from dnsrelay.wire.names import parse_host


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
            host, database = parse_host(url.hostname or ""), int(url.path.strip("/") or 0)
            return cls(host, url.port or 6379, url.scheme == "rediss", database, user, password)
        except ValueError:
            # The message does not quote the URL, which may contain a password.
            raise ValueError(
                "write redis://[[USER]:PASSWORD@]HOST[:PORT][/DB], or rediss:// for TLS, "
                "with a password's special characters as %XX"
            ) from None

    def __str__(self) -> str:
        return endpoint_text(self.host, self.port)
