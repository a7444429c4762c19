"""What every transport takes, and how it reports back."""

import os
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass
from typing import Protocol

from dnsrelay.wire import codes
from dnsrelay.wire.request import Request

_FAILURES = (codes.FORMERR, codes.SERVFAIL, codes.NOTIMP, codes.REFUSED)


@dataclass(slots=True, eq=False)
class Attempt:
    """One query on its way to one upstream. It ends in `on_reply` or `on_error`, at most once."""

    request: Request
    on_reply: "Callable[[Attempt, bytes], None]"
    on_error: "Callable[[Attempt, TransportError], None]"
    with_edns: bool = True
    # Told of a failure that could be forged. The attempt stays open for a real answer.
    on_unverified_error: "Callable[[Attempt, str], None] | None" = None
    repeat: int = 0  # how often this upstream was asked the same before
    holder: "AttemptHolder | None" = None  # what holds it now
    query_id: int = 0  # its ID there
    resent: int = 0  # times that its connection was lost
    fell_back: bool = False  # from UDP to TCP; if set before it is sent, UDP is skipped
    age: int = 0  # seconds that the reply spent in an HTTP cache

    def withdraw(self) -> None:
        """Nobody waits for it any more."""
        if self.holder is not None:
            self.holder.release(self)


@dataclass(frozen=True)
class TransportError:
    reason: str
    local: bool = False  # this machine is short of something; the upstream is not to blame
    transient: bool = False  # it says little about the next query


class AttemptHolder(Protocol):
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
    """Sixteen bits from the system's secure source."""
    number = next(_numbers)
    while number in taken:
        number = next(_numbers)
    return number


def is_bare_header(wire: bytes) -> bool:
    """Whether it is a failure or a truncation with no question: a hint, never an answer."""
    if len(wire) < codes.HEADER_SIZE or wire[2] & 0xF8 != 0x80:
        return False
    no_question = wire[4:6] == b"\0\0" or len(wire) == codes.HEADER_SIZE
    return no_question and (wire[3] & 15 in _FAILURES or is_truncated(wire))


def is_truncated(wire: bytes) -> bool:
    return bool(wire[2] & codes.TC >> 8)


def rejects_edns(attempt: Attempt, wire: bytes) -> bool:
    """Whether the same query may fare better without EDNS, as with old servers and portals."""
    return attempt.with_edns and wire[3] & 15 in (codes.FORMERR, codes.NOTIMP)


def unverified_error_in(wire: bytes) -> str:
    rcode = wire[3] & 15
    return f"it says {codes.rcode_name(rcode)}" if rcode in _FAILURES else "its reply is cut off"


def result_of(attempt: Attempt, wire: bytes) -> bytes | TransportError | None:
    """What a message on a connection, where none is forged, means for an attempt, if anything."""
    if attempt.request.is_answered_by(wire):
        return wire
    if not is_bare_header(wire):
        return None
    return (
        wire
        if rejects_edns(attempt, wire)
        else TransportError(unverified_error_in(wire), transient=True)
    )
