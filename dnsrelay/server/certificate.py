"""The certificate of the encrypted listeners, read again when it is renewed."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from cryptography import x509
from OpenSSL import SSL

from dnsrelay import log
from dnsrelay.errors import UserError
from dnsrelay.problems import Problem, ProblemKind, sentence
from dnsrelay.storage.userfiles import WatchedFile

# What each listener offers by ALPN
DNS_OVER_TLS = (b"dot",)
DNS_OVER_HTTPS = (b"h2", b"http/1.1")


class _Loaded(NamedTuple):
    """A loaded certificate: its file name, its TLS contexts and its validity period."""

    name: str
    contexts: dict[Sequence[bytes], SSL.Context]
    begins: datetime = datetime.min.replace(tzinfo=UTC)
    ends: datetime = datetime.max.replace(tzinfo=UTC)


class Certificate:
    """The current certificate. Open connections keep the certificate that they started with.

    `load` and `refresh` block, and may be called on any thread. The other methods read no files.
    """

    def __init__(self) -> None:
        self._loading = threading.RLock()
        self._files: list[WatchedFile] = []
        self._loaded: _Loaded | None = None  # replaced whole, so that the reactor needs no lock
        self._failure = ""  # why the current files could not be loaded

    @property
    def in_use(self) -> bool:
        return self._loaded is not None

    def load(self, cert: Path, key: Path) -> None:
        """Load the files. On failure, raise UserError and keep the old certificate."""
        with self._loading:
            self._files = [WatchedFile(cert), WatchedFile(key)]
            try:
                self._loaded, self._failure = _load(*self._files), ""
            except UserError as error:
                self._failure = str(error)
                raise

    def refresh(self) -> None:
        """Load the files again if they have changed."""
        with self._loading, suppress(UserError):  # `problems` reports the error
            if any(file.changed() for file in self._files):
                cert, key = self._files
                self.load(cert.path, key.path)
                log.info(f"Serving the new certificate in {cert.name}")

    def connection(self, protocols: Sequence[bytes]) -> SSL.Connection:
        assert self._loaded is not None
        return SSL.Connection(self._loaded.contexts[protocols], None)

    def problems(self, now: float) -> Iterator[Problem]:
        loaded, failure = self._loaded, self._failure
        if loaded is None:
            return
        ends = f"{loaded.ends:%Y-%m-%d %H:%M} UTC"
        if failure:
            yield Problem(
                ProblemKind.LISTENER,
                "new certificate",
                sentence(f"The new certificate cannot be loaded: {failure}"),
                f"The relay keeps serving the old certificate, whose expiry date is {ends}.",
                "Correct the files, and the relay will load them automatically.",
            )
        if now > loaded.ends.timestamp():
            cause = f"expired on {ends}"
            cure = "Renew the certificate, or correct this machine's clock if it is wrong."
        elif now < loaded.begins.timestamp():
            cause = f"is not valid before {loaded.begins:%Y-%m-%d %H:%M} UTC"
            cure = "Correct this machine's clock if it is wrong, or use another certificate."
        else:
            return
        yield Problem(
            ProblemKind.LISTENER,
            "certificate",
            f"The certificate in {loaded.name} {cause}.",
            "Devices that check the certificate cannot use DNS over TLS or HTTPS.",
            cure,
            severe=True,
        )


def _load(cert: WatchedFile, key: WatchedFile) -> _Loaded:
    problems = [problem for file in (cert, key) if (problem := _problem_with(file))]
    if problems:
        raise UserError(problems[0])
    contexts: dict[Sequence[bytes], SSL.Context] = {
        protocols: _context(cert.path, key.path, protocols)
        for protocols in (DNS_OVER_TLS, DNS_OVER_HTTPS)
    }
    try:
        leaf = SSL.Connection(contexts[DNS_OVER_TLS], None).get_certificate(as_cryptography=True)
        assert leaf is not None
        return _Loaded(cert.name, contexts, leaf.not_valid_before_utc, leaf.not_valid_after_utc)
    except (ValueError, x509.InvalidVersion):  # OpenSSL is more lenient, and clients may be too
        return _Loaded(cert.name, contexts)


def _problem_with(file: WatchedFile) -> str:
    try:
        if b"ENCRYPTED" in file.read():
            return f"the key in {file.name} has a passphrase. Remove it with: openssl pkey"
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
