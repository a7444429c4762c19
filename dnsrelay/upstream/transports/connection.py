"""Keeping a TCP, TLS or HTTPS connection to an upstream open, and replacing it when needed."""

import itertools
from collections.abc import Callable
from typing import Any

from twisted.internet.defer import CancelledError, Deferred
from twisted.internet.protocol import Protocol, connectionDone
from twisted.python.failure import Failure

from dnsrelay.platform import monotonic_for
from dnsrelay.upstream.transports.base import Attempt, TransportError
from dnsrelay.upstream.transports.udp import transport_error

_CONNECT_SECONDS = 3
SILENT_SECONDS = 0.7
_IDLE_SECONDS = 120
MAX_RESENDS = 3

Dial = Callable[[Protocol], Deferred[Any]]


class Connection(Protocol):
    """One connection. It accepts attempts even while connecting, and keeps them until answered.

    A subclass sends the attempts in `queued`, calls `mark_sent` for each, and reports each result
    with `deliver`.
    """

    def __init__(self, owner: "ConnectedTransport") -> None:
        self.owner = owner
        self.queued: dict[int, Attempt] = {}
        self.sent: dict[int, Attempt] = {}
        self.ready = False
        self.retired = False
        # These IDs are negative, so that they never collide with the IDs in `sent`.
        self._queue_ids = itertools.count(-1, -1)
        self._started = owner.clock()
        self._unanswered_since: float | None = None
        self._silence_limit: float = _CONNECT_SECONDS
        self._has_answered = False
        self._timer = owner.reactor.callLater(_CONNECT_SECONDS, self.abort)
        self._dialing: Deferred[Any] | None = None

    def send_queued(self) -> None:
        """Send what is queued, as far as the peer allows."""
        raise NotImplementedError

    def dial(self, dial: Dial) -> None:
        self._dialing = dial(self)
        self._dialing.addErrback(self._not_connected)

    def _not_connected(self, failure: Failure) -> None:
        assert failure.value is not None
        if failure.check(CancelledError):
            self._end(TransportError("the connection attempt timed out", transient=True))
        else:
            self._end(transport_error(failure.value))

    def connectionMade(self) -> None:
        self.ready = True
        now = self.owner.clock()
        self._silence_limit = max(SILENT_SECONDS, 2 * (now - self._started))
        self._unanswered_since = now if self.queued else None
        self._timer.reset(_IDLE_SECONDS)
        self.send_queued()

    def is_usable(self) -> bool:
        """Whether the connection can take new queries.

        A silent connection may have died unnoticed, for example while the machine was asleep.
        """
        since = self._unanswered_since
        return not self.retired and (
            since is None or self.owner.clock() - since < self._silence_limit
        )

    def enqueue(self, attempt: Attempt) -> None:
        attempt.holder, attempt.query_id = self, next(self._queue_ids)
        self.queued[attempt.query_id] = attempt
        if self._unanswered_since is None:
            self._unanswered_since = self.owner.clock()
        if self.ready:
            self._timer.reset(_IDLE_SECONDS)
            self.send_queued()

    def mark_sent(self, query_id: int) -> Attempt:
        attempt = self.queued.pop(next(iter(self.queued)))
        attempt.query_id = query_id
        self.sent[query_id] = attempt
        return attempt

    def note_reply(self) -> None:
        self._has_answered = True
        self._unanswered_since = self.owner.clock() if len(self.sent) > 1 else None

    def deliver(self, attempt: Attempt, result: bytes | TransportError) -> None:
        self.release(attempt)
        if isinstance(result, TransportError):
            attempt.on_error(attempt, result)
        else:
            attempt.on_reply(attempt, result)

    def release(self, attempt: Attempt) -> None:
        attempt.holder = None
        del (self.queued if attempt.query_id < 0 else self.sent)[attempt.query_id]
        if self.retired:
            self.retire()

    def retire(self) -> None:
        """Take no more queries, and close when the last is answered."""
        self.retired = True
        if self.ready and not self.queued and not self.sent:
            self.abort()

    def abort(self) -> None:
        self.retired = True
        if self.ready:
            transport: Any = self.transport
            transport.abortConnection()
        elif self._dialing is not None:
            self._dialing.cancel()

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self.ready = False
        self._end(TransportError("it closed the connection", transient=True), resend=True)

    def _end(self, problem: TransportError, resend: bool = False) -> None:
        self.retired = True
        self._dialing = None
        self.owner.connections.discard(self)
        if self._timer.active():
            self._timer.cancel()
        while waiting := self.sent or self.queued:
            attempt = next(iter(waiting.values()))
            # A server that closes the connection after every few answers is slow, but not failing.
            attempt.resent += not self._has_answered
            if resend and attempt.resent < MAX_RESENDS:
                self.send_again(attempt)
            else:
                self.deliver(attempt, problem)

    def send_again(self, attempt: Attempt) -> None:
        self.release(attempt)
        self.owner.send(attempt)


class ConnectedTransport:
    """Sends queries on one connection, and opens a new one when that one is no longer usable."""

    def __init__(
        self, reactor: Any, dial: Dial, connection: Callable[["ConnectedTransport"], Connection]
    ) -> None:
        self.reactor = reactor
        self.clock = monotonic_for(reactor)
        self.connections: set[Connection] = set()
        self._dial = dial
        self._connection = connection
        self._current: Connection | None = None
        self._closed = False

    def send(self, attempt: Attempt) -> None:
        if self._closed:
            return attempt.on_error(attempt, TransportError("it is no longer in use", local=True))
        old = self._current
        if old is not None and old.is_usable():
            return old.enqueue(attempt)
        self._current = new = self._connection(self)
        self.connections.add(new)
        new.enqueue(attempt)
        if old is not None:
            old.retire()
        new.dial(self._dial)

    def close(self) -> None:
        self._closed = True
        for connection in list(self.connections):
            connection.abort()
