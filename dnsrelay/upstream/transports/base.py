"""The interface that all transports share, and how they report results."""

import os
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass
from typing import Protocol

from dnsrelay.wire import codes
from dnsrelay.wire.request import Request

_FAILURES = (codes.FORMERR, codes.SERVFAIL, codes.NOTIMP, codes.REFUSED)


@dataclass(slots=True, eq=False)
class Attempt:
    """One query sent to one upstream. At most one call to `on_reply` or `on_error` ends it."""

    request: Request
    on_reply: "Callable[[Attempt, bytes], None]"
    on_error: "Callable[[Attempt, TransportError], None]"
    with_edns: bool = True
    # Called for an error that could be forged. The attempt stays open for a real answer.
    on_unverified_error: "Callable[[Attempt, str], None] | None" = None
    repeat: int = 0  # how often the same query was already sent to this upstream
    # The socket, connection or transport that has the attempt now.
    holder: "AttemptHolder | None" = None
    query_id: int = 0  # the attempt's ID in its holder
    resent: int = 0  # how often its connection was lost
    fell_back: bool = False  # moved from UDP to TCP; set it before sending to skip UDP
    age: int = 0  # seconds that the reply spent in an HTTP cache

    def withdraw(self) -> None:
        """Cancel the attempt, because nobody waits for it any more."""
        if self.holder is not None:
            self.holder.release(self)


@dataclass(frozen=True)
class TransportError:
    """Why an attempt failed. It is passed to a callback, and is not an exception."""

    reason: str
    local: bool = False  # this machine lacks a resource, so the upstream is not at fault
    transient: bool = False  # the next query may well succeed


class AttemptHolder(Protocol):
    """A socket, connection or transport that keeps attempts until they end."""

    def release(self, attempt: Attempt) -> None:
        """Forget the attempt and clear its `holder`."""


class Transport(Protocol):
    def send(self, attempt: Attempt) -> None: ...
    def close(self) -> None: ...


def _random_numbers() -> Iterator[int]:
    while True:
        yield from memoryview(os.urandom(4096)).cast("H")


_numbers = _random_numbers()


def random_id(taken: Container[int] = ()) -> int:
    """Return a 16-bit number that is not in `taken`, from the system's secure random source."""
    number = next(_numbers)
    while number in taken:
        number = next(_numbers)
    return number


def is_bare_header(wire: bytes) -> bool:
    """Whether the message is an error or a truncated reply that has no question section.

    Such a message cannot be matched to its question, so it never counts as an answer.
    """
    if len(wire) < codes.HEADER_SIZE or wire[2] & 0xF8 != 0x80:
        return False
    no_question = wire[4:6] == b"\0\0" or len(wire) == codes.HEADER_SIZE
    return no_question and (wire[3] & 15 in _FAILURES or is_truncated(wire))


def is_truncated(wire: bytes) -> bool:
    return bool(wire[2] & codes.TC >> 8)


def rejects_edns(attempt: Attempt, wire: bytes) -> bool:
    """Whether the query may succeed without EDNS, as with old servers and captive portals."""
    return attempt.with_edns and wire[3] & 15 in (codes.FORMERR, codes.NOTIMP)


def unverified_error_in(wire: bytes) -> str:
    rcode = wire[3] & 15
    return f"it says {codes.rcode_name(rcode)}" if rcode in _FAILURES else "its reply is cut off"


def result_of(attempt: Attempt, wire: bytes) -> bytes | TransportError | None:
    """Return the reply or error that a message means for the attempt, or None if it is unrelated.

    Use this only for messages on a connection, where they cannot be forged.
    """
    if attempt.request.is_answered_by(wire):
        return wire
    if not is_bare_header(wire):
        return None
    return (
        wire
        if rejects_edns(attempt, wire)
        else TransportError(unverified_error_in(wire), transient=True)
    )
