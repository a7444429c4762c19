"""Twisted's web server with a cap on bodies, for the dashboard and for DNS over HTTPS."""

from io import BytesIO
from typing import Any

from twisted.web import server
from twisted.web.http_headers import Headers

_SECONDS_FOR_A_REQUEST = 30


class CappedRequest(server.Request):
    """A request with a limit on its body.

    Twisted would read a body of any size before a resource sees the request.
    """

    channel: Any
    _room = 0

    def body_limit(self) -> int:
        return 65535

    def gotLength(self, length: int | None) -> None:
        self.content = BytesIO()
        self._room = self.body_limit()
        if length is not None and length > self._room:
            self._refuse()

    def handleContentChunk(self, data: bytes) -> None:
        if len(data) <= self._room:
            self._room -= len(data)
            super().handleContentChunk(data)
        elif self._room >= 0:
            self._refuse()

    def _refuse(self) -> None:
        self._room = -1
        headers = Headers({b"content-length": [b"0"]})
        self.channel.writeHeaders(b"HTTP/1.1", b"413", b"Content Too Large", headers)
        self.channel.loseConnection()

    def process(self) -> None:
        if self._room >= 0:
            super().process()


class QuietSite(server.Site):
    """A site that keeps no access log and shows no tracebacks."""

    noisy = False
    displayTracebacks = False

    def __init__(self, resource: Any, request: Any, reactor: Any) -> None:
        super().__init__(
            resource,
            request,
            timeout=_SECONDS_FOR_A_REQUEST,
            reactor=reactor,
            parsePOSTFormSubmission=False,
        )

    def startFactory(self) -> None:
        """Do nothing. Twisted would wake the reactor every second to update the log's timestamp."""

    def log(self, request: Any) -> None:
        """Log nothing, because the URLs contain the names that people look up."""
