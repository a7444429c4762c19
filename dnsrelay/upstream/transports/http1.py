"""DNS over HTTPS (RFC 8484) with HTTP/1.1."""

from io import BytesIO
from typing import Any

from twisted.internet.defer import CancelledError, Deferred
from twisted.internet.interfaces import IStreamClientEndpoint
from twisted.python.failure import Failure
from twisted.web import client
from twisted.web.http_headers import Headers

from dnsrelay.net.http import LOST, make_agent, read_body
from dnsrelay.platform import monotonic_for
from dnsrelay.upstream.address import UpstreamAddress
from dnsrelay.upstream.lookup import DEADLINE_SECONDS
from dnsrelay.upstream.transports.base import Attempt, TransportError, result_of
from dnsrelay.upstream.transports.connection import MAX_RESENDS, SILENT_SECONDS
from dnsrelay.upstream.transports.udp import transport_error
from dnsrelay.wire import codes

DNS_MESSAGE = b"application/dns-message"
_MAX_CONNECTIONS = 64
# A burst starts at most this many requests. A request that becomes slow no longer counts.
_MAX_QUICK_REQUESTS = 16
_SLOW_SECONDS = 0.3


def reply_in(attempt: Attempt, status: int, age: bytes, body: bytes) -> bytes | TransportError:
    """Extract the DNS reply from an HTTP response. `age` is the value of the Age header."""
    if status != 200:
        return TransportError(f"it says HTTP {status}", transient=True)
    seconds = age.partition(b",")[0].strip()
    attempt.age = int(seconds[:12]) if seconds.isdigit() else 0
    not_dns = TransportError("its response is not the DNS answer; check the URL", transient=True)
    return result_of(attempt, body) or not_dns


class HTTP1Transport:
    """DNS over HTTPS for servers without HTTP/2: one query at a time on each connection."""

    def __init__(
        self, reactor: Any, spec: UpstreamAddress, endpoint: IStreamClientEndpoint
    ) -> None:
        self._reactor = reactor
        self._clock = monotonic_for(reactor)
        self._url = f"https://{spec.authority}{spec.path}".encode()
        self._agent, self._pool = make_agent(reactor, lambda uri: endpoint, persistent=True)
        self._queued: dict[Attempt, None] = {}
        self._posts: dict[Deferred[Any], tuple[float, Attempt]] = {}  # each with its start time
        self._timer: Any = None
        self._answered = float("-inf")

    def send(self, attempt: Attempt) -> None:
        attempt.holder = self
        now = self._clock()
        if any(self._answered < began < now - SILENT_SECONDS for began, _ in self._posts.values()):
            self._drop_connections()  # if one connection has died unnoticed, the others have too
        self._queued[attempt] = None
        self._send_queued()

    def release(self, attempt: Attempt) -> None:
        # A request that has started runs on, so that its connection stays open.
        attempt.holder = None
        self._queued.pop(attempt, None)

    def _send_queued(self) -> None:
        while self._queued and self._make_room():
            attempt = next(iter(self._queued))
            del self._queued[attempt]
            post = Deferred.fromCoroutine(self._post(attempt))
            self._posts[post] = self._clock(), attempt
            post.addTimeout(DEADLINE_SECONDS, self._reactor, _keep_result)
            post.addBoth(self._finished, post, attempt)
        if self._queued and not (self._timer and self._timer.active()):
            self._timer = self._reactor.callLater(_SLOW_SECONDS / 3, self._send_queued)

    def _make_room(self) -> bool:
        """Whether another request may start. This may cancel an abandoned or repeated request."""
        slow_before = self._clock() - _SLOW_SECONDS
        if sum(began > slow_before for began, _ in self._posts.values()) >= _MAX_QUICK_REQUESTS:
            return False
        if len(self._posts) >= _MAX_CONNECTIONS:
            for post, (_, attempt) in self._posts.items():
                if attempt.holder is not self or attempt.repeat:
                    self.release(attempt)  # if this is a repeat, the first request is still pending
                    post.cancel()
                    break
        return len(self._posts) < _MAX_CONNECTIONS

    def _finished(
        self, result: bytes | TransportError | Failure, post: Deferred[Any], attempt: Attempt
    ) -> None:
        del self._posts[post]
        if self._queued:
            self._reactor.callLater(0, self._send_queued)
        if attempt.holder is not self:
            return
        self.release(attempt)
        if isinstance(result, bytes):
            attempt.on_reply(attempt, result)
        elif isinstance(result, TransportError):
            attempt.on_error(attempt, result)
        else:
            self._failed(attempt, result)

    async def _post(self, attempt: Attempt) -> bytes | TransportError:
        query = attempt.request.for_upstream(0, attempt.with_edns, pad=True)
        headers = Headers({b"content-type": [DNS_MESSAGE], b"accept": [DNS_MESSAGE]})
        producer = client.FileBodyProducer(BytesIO(query))
        response = await self._agent.request(b"POST", self._url, headers, producer)
        body = await read_body(response, codes.STREAM_SIZE)
        self._answered = self._clock()
        return reply_in(
            attempt, response.code, response.headers.getRawHeaders(b"age", [b""])[0], body
        )

    def _failed(self, attempt: Attempt, failure: Failure) -> None:
        assert failure.value is not None
        attempt.resent += 1
        if failure.check(*LOST) and attempt.resent < MAX_RESENDS:
            self._pool.closeCachedConnections()
            self.send(attempt)
        elif failure.check(*LOST, CancelledError, ValueError):
            attempt.on_error(attempt, TransportError("no valid HTTP response", transient=True))
        else:
            attempt.on_error(attempt, transport_error(failure.value))

    def _drop_connections(self) -> None:
        self._answered = self._clock()
        self._pool.closeCachedConnections()

    def close(self) -> None:
        self._queued.clear()
        for post in list(self._posts):
            self.release(self._posts[post][1])
            post.cancel()
        self._pool.closeCachedConnections()


def _keep_result(result: Any, seconds: float) -> Any:
    return result
