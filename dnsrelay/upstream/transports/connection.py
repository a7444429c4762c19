"""Keeping a connection to an upstream open, and replacing it unnoticed. For TCP, TLS and HTTPS."""

import itertools
from collections.abc import Callable
from typing import Any

from twisted.internet.defer import CancelledError, Deferred
from twisted.internet.protocol import Protocol, connectionDone
from twisted.python.failure import Failure

from dnsrelay.platform import monotonic_for
from dnsrelay.upstream.transports.base import Attempt, Trouble
from dnsrelay.upstream.transports.udp import trouble_of

_CONNECT_SECONDS = 3
SILENT_SECONDS = 0.7
_IDLE_SECONDS = 120
MOST_RESENDS = 3

Dial = Callable[[Protocol], Deferred[Any]]


class Connection(Protocol):
    """Holds attempts from before it is connected until they are answered.

    A subclass sends those in `queued`, moving each with `launch`, and reports with `deliver`.
    """

    def __init__(self, owner: "ConnectedTransport") -> None:
        self.owner = owner
        self.queued: dict[int, Attempt] = {}
        self.sent: dict[int, Attempt] = {}
        self.ready = False
        self.retired = False
        self._tickets = itertools.count(-1, -1)  # apart from the IDs in `sent`
        self._started = owner.clock()
        self._unanswered_since: float | None = None
        self._patience: float = _CONNECT_SECONDS
        self._has_answered = False
        self._timer = owner.reactor.callLater(_CONNECT_SECONDS, self.abort)
        self._dialing: Deferred[Any] | None = None

    def pump(self) -> None:
        """Send what is queued, as far as the peer allows."""
        raise NotImplementedError

    def dial(self, dial: Dial) -> None:
        self._dialing = dial(self)
        self._dialing.addErrback(self._not_connected)

    def _not_connected(self, failure: Failure) -> None:
        assert failure.value is not None
        if failure.check(CancelledError):
            self._end(Trouble("no connection in time", passing=True))
        else:
            self._end(trouble_of(failure.value))

    def connectionMade(self) -> None:
        self.ready = True
        now = self.owner.clock()
        self._patience = max(SILENT_SECONDS, 2 * (now - self._started))
        self._unanswered_since = now if self.queued else None
        self._timer.reset(_IDLE_SECONDS)
        self.pump()

    def is_usable(self) -> bool:
        """A connection that has gone silent may be dead without our knowing, as after a sleep."""
        since = self._unanswered_since
        return not self.retired and (since is None or self.owner.clock() - since < self._patience)

    def take(self, attempt: Attempt) -> None:
        attempt.carrier, attempt.ticket = self, next(self._tickets)
        self.queued[attempt.ticket] = attempt
        if self._unanswered_since is None:
            self._unanswered_since = self.owner.clock()
        if self.ready:
            self._timer.reset(_IDLE_SECONDS)
            self.pump()

    def launch(self, ticket: int) -> Attempt:
        attempt = self.queued.pop(next(iter(self.queued)))
        attempt.ticket = ticket
        self.sent[ticket] = attempt
        return attempt

    def heard(self) -> None:
        self._has_answered = True
        self._unanswered_since = self.owner.clock() if len(self.sent) > 1 else None

    def deliver(self, attempt: Attempt, result: bytes | Trouble) -> None:
        self.release(attempt)
        if isinstance(result, Trouble):
            attempt.on_error(attempt, result)
        else:
            attempt.on_reply(attempt, result)

    def release(self, attempt: Attempt) -> None:
        attempt.carrier = None
        del (self.queued if attempt.ticket < 0 else self.sent)[attempt.ticket]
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
        self._end(Trouble("it closed the connection", passing=True), resend=True)

    def _end(self, trouble: Trouble, resend: bool = False) -> None:
        self.retired = True
        self._dialing = None
        self.owner.connections.discard(self)
        if self._timer.active():
            self._timer.cancel()
        while waiting := self.sent or self.queued:
            attempt = next(iter(waiting.values()))
            # A server that closes after each few answers is slow, but it is not failing.
            attempt.resent += not self._has_answered
            if resend and attempt.resent < MOST_RESENDS:
                self.hand_back(attempt)
            else:
                self.deliver(attempt, trouble)

    def hand_back(self, attempt: Attempt) -> None:
        self.release(attempt)
        self.owner.send(attempt)


class ConnectedTransport:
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
            return attempt.on_error(attempt, Trouble("it is no longer in use", ours=True))
        old = self._current
        if old is not None and old.is_usable():
            return old.take(attempt)
        self._current = new = self._connection(self)
        self.connections.add(new)
        new.take(attempt)
        if old is not None:
            old.retire()
        new.dial(self._dial)

    def close(self) -> None:
        self._closed = True
        for connection in list(self.connections):
            connection.abort()
