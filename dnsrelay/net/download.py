"""Fetching a list over HTTP or HTTPS, with limits on size and time."""

from collections.abc import Mapping
from typing import Any, NamedTuple
from urllib.parse import SplitResult, quote, urljoin, urlsplit

from twisted.internet import defer
from twisted.internet.interfaces import IStreamClientEndpoint
from twisted.web.http_headers import Headers
from twisted.web.iweb import UNKNOWN_LENGTH

from dnsrelay import limits
from dnsrelay.errors import UserError, explain
from dnsrelay.net.dialer import Dialer
from dnsrelay.net.http import LOST, make_agent, read_body
from dnsrelay.net.proxy import basic_credentials

_MAX_REDIRECTS = 5
_REDIRECTS = (301, 302, 303, 307, 308)
_CONDITIONS = {"etag": "if-none-match", "last-modified": "if-modified-since"}


class Download(NamedTuple):
    body: bytes | None  # None if the list has not changed
    validators: dict[str, str]
    known_complete: bool = True  # False if only the closed connection marked the end of the body


class Downloader:
    def __init__(self, reactor: Any, dialer: Dialer) -> None:
        self._reactor = reactor
        self._dialer = dialer
        self._agent, _ = make_agent(reactor, self._endpoint, persistent=False)
        self._fetching: set[defer.Deferred[Download]] = set()
        self._is_closed = False

    def close(self) -> None:
        self._is_closed = True
        for fetching in list(self._fetching):
            fetching.cancel()

    def _endpoint(self, uri: Any) -> IStreamClientEndpoint:
        host, tls = uri.host.decode().lower(), uri.scheme == b"https"
        return self._dialer.web_endpoint(host, uri.port, tls)

    async def fetch(self, url: str, validators: Mapping[str, str]) -> Download:
        """Download the URL. On failure, raise UserError with the reason."""
        if self._is_closed:
            raise UserError("the relay is stopping")
        fetching = defer.Deferred.fromCoroutine(self._fetch(url, validators))
        self._fetching.add(fetching)
        timer = self._reactor.callLater(limits.DOWNLOAD_SECONDS, fetching.cancel)
        try:
            return await fetching
        except (*LOST, defer.CancelledError):
            late = f"it took over {limits.DOWNLOAD_SECONDS} s"
            raise UserError("the response was cut off" if timer.active() else late) from None
        except (OSError, ValueError) as error:
            raise UserError(explain(error)) from None
        finally:
            self._fetching.discard(fetching)
            if timer.active():
                timer.cancel()

    async def _fetch(self, url: str, validators: Mapping[str, str]) -> Download:
        headers = Headers({"accept-encoding": ["gzip"], "user-agent": ["dnsrelay"]})
        for name, value in validators.items():
            headers.addRawHeader(_CONDITIONS[name], value.encode("latin-1"))
        first = urlsplit(url)
        for _ in range(_MAX_REDIRECTS + 1):
            parts = urlsplit(url)
            headers.removeHeader("authorization")
            if credentials := basic_credentials(first if _same_site(first, parts) else parts):
                headers.addRawHeader("authorization", credentials)
            url = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
            target = quote(url.partition("#")[0], safe="%/:?&=@+,;[]!$'()*~").encode()
            response = await self._agent.request(b"GET", target, headers)
            given = {
                name.decode().lower(): values[0].decode("latin-1")
                for name, values in response.headers.getAllRawHeaders()
            }
            if response.code == 200:
                body = await read_body(response, limits.DOWNLOAD_BYTES)
                # Twisted hides Transfer-Encoding. An HTTP/1.1 server that sends no length uses
                # chunked encoding.
                framed = response.length is not UNKNOWN_LENGTH or response.version[1:] >= (1, 1)
                return Download(body, {k: given[k] for k in _CONDITIONS if k in given}, framed)
            read_body(response, 0).addErrback(lambda _: None)  # a limit of 0 closes the connection
            if response.code == 304 and validators:
                return Download(None, dict(validators))
            if response.code not in _REDIRECTS or "location" not in given:
                raise ValueError(f"the server says HTTP {response.code}")
            url = _redirected(url, given["location"])
        raise ValueError("it redirects too many times")


def _same_site(first: SplitResult, later: SplitResult) -> bool:
    """Whether the password for `first` may be sent to `later`, which may be its HTTPS version."""
    return (first.hostname, first.port) == (later.hostname, later.port)


def _redirected(url: str, location: str) -> str:
    target = urljoin(url, location)
    schemes = ("https",) if urlsplit(url).scheme == "https" else ("http", "https")
    if urlsplit(target).scheme not in schemes:
        raise ValueError(f"it redirects to a URL that is not {' or '.join(schemes)}")
    return target
