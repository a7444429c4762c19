"""What every transport takes, and how it reports back."""

import os
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass
from typing import Protocol

from dnsrelay.wire.request import Request


@dataclass(slots=True, eq=False)
class Attempt:
    """One query on its way to one upstream. At most one of its callbacks is called, once."""

    request: Request
    on_reply: "Callable[[Attempt, bytes], None]"
    on_error: "Callable[[Attempt, TransportError], None]"
    with_edns: bool = True
    holder: "Holder | None" = None  # what holds it now
    query_id: int = 0  # its ID there
    resent: int = 0  # times that its connection was lost
    fell_back: bool = False  # from UDP to TCP

    def withdraw(self) -> None:
        """Nobody waits for it any more."""
        if self.holder is not None:
            self.holder.release(self)


@dataclass(frozen=True)
class TransportError:
    reason: str
    local: bool = False  # this machine is short of something; the upstream is not to blame
    transient: bool = False  # it says little about the next query


class Holder(Protocol):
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


def rejects_edns(attempt: Attempt, wire: bytes) -> bool:
    """Old servers say FORMERR to EDNS with a bare header. It is a hint, never an answer."""
    is_formerr = len(wire) >= 12 and wire[2] & 0xF8 == 0x80 and wire[3] & 15 == 1
    return attempt.with_edns and is_formerr and wire[4:6] == b"\0\0"
