"""The certificate of the encrypted listeners, read again when it is renewed."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from OpenSSL import SSL

from dnsrelay import log
from dnsrelay.errors import UserError
from dnsrelay.storage.userfiles import WatchedFile

# What each listener offers by ALPN
DNS_OVER_TLS = (b"dot",)
DNS_OVER_HTTPS = (b"h2", b"http/1.1")


class Certificate:
    """Connections that are open keep the one that they began with."""

    def __init__(self) -> None:
        self._files: list[WatchedFile] = []
        self._contexts: dict[Sequence[bytes], SSL.Context] = {}

    def load(self, cert: Path, key: Path) -> None:
        """Raises UserError, and then the old one stays."""
        self._files = [WatchedFile(cert), WatchedFile(key)]
        problems = [problem for file in self._files if (problem := _problem_with(file))]
        if problems:
            raise UserError(problems[0])
        self._contexts = {
            protocols: _context(cert, key, protocols)
            for protocols in (DNS_OVER_TLS, DNS_OVER_HTTPS)
        }

    def connection(self, protocols: Sequence[bytes]) -> SSL.Connection:
        # Looked at here, where it costs little beside the handshake, and needs no timer.
        if any(file.changed() for file in self._files):
            cert, key = self._files
            try:
                self.load(cert.path, key.path)
            except UserError as error:
                log.warn(f"Keeping the old certificate: {error}")
            else:
                log.info(f"Serving the new certificate in {cert.name}")
        return SSL.Connection(self._contexts[protocols], None)


def _problem_with(file: WatchedFile) -> str:
    try:
        if b"ENCRYPTED" in file.read():
            return f"the key in {file.name} has a passphrase. Remove it: openssl pkey"
    except UserError as error:
        return str(error)
    return ""


def _context(cert: Path, key: Path, protocols: Sequence[bytes]) -> SSL.Context:
    context = SSL.Context(SSL.TLS_SERVER_METHOD)
    context.set_min_proto_version(SSL.TLS1_2_VERSION)
    context.set_cipher_list(b"ECDHE+AESGCM:ECDHE+CHACHA20")
    context.set_alpn_select_callback(partial(_choose, protocols))
    try:
        context.use_certificate_chain_file(str(cert))
        context.use_privatekey_file(str(key))
        context.check_privatekey()
    except SSL.Error:
        raise UserError(
            f"{cert} and {key} are not a certificate and its key. "
            "--cert and --key take files in PEM format."
        ) from None
    return context


def _choose(protocols: Sequence[bytes], connection: SSL.Connection, offered: list[bytes]) -> Any:
    return next((name for name in protocols if name in offered), SSL.NO_OVERLAPPING_PROTOCOLS)
