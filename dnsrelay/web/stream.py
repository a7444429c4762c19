"""Sending a response that is too long to keep in memory."""

from collections.abc import Iterator
from typing import Any, Self

from twisted.internet.defer import Deferred
from twisted.internet.threads import deferToThread

from dnsrelay import log
from dnsrelay.errors import UserError
from dnsrelay.web.context import Document

_STALLED_SECONDS = 120


class LongDocument(Document):
    """A document that continues after `content`. `rest` may block, because a thread reads it."""

    rest: Iterator[bytes]

    @classmethod
    async def start(cls, kind: str, parts: Iterator[bytes]) -> Self:
        """Read the first part now, while a failure can still be sent as an error response."""
        document = cls(kind, await deferToThread(lambda: next(parts, b"")))
        document.rest = parts
        return document


class PartSender:
    """A push producer that reads the next part only when the client has taken the last one."""

    def __init__(self, request: Any) -> None:
        self._request = request
        self._resumed: Deferred[None] | None = None
        self._stopped = False

    def pauseProducing(self) -> None:
        self._resumed = self._resumed or Deferred()

    def resumeProducing(self) -> None:
        resumed, self._resumed = self._resumed, None
        if resumed is not None:
            resumed.callback(None)

    def stopProducing(self) -> None:
        self._stopped = True
        self.resumeProducing()

    async def send(self, document: LongDocument) -> None:
        request, transport = self._request, self._request.transport
        request.notifyFinish().addErrback(lambda _: self.stopProducing())
        request.registerProducer(self, True)
        part = document.content
        try:
            while part and not self._stopped and request.method != b"HEAD":
                request.write(part)
                if self._resumed is not None:
                    stalled = request.channel.callLater(_STALLED_SECONDS, transport.abortConnection)
                    await self._resumed
                    if stalled.active():
                        stalled.cancel()
                part = await deferToThread(lambda: next(document.rest, b""))
        except Exception as error:
            if isinstance(error, UserError):
                log.warn(f"A download was cut off: {error}")
            else:
                log.logger.failure("Cannot serve a web request")
            # A normal end would make the client take the part for the whole.
            transport.abortConnection()
            return
        if not self._stopped:
            request.unregisterProducer()
            request.finish()
