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
    on_error: "Callable[[Attempt, Trouble], None]"
    with_edns: bool = True
    carrier: "Carrier | None" = None  # what holds it now
    ticket: int = 0  # its ID there
    resent: int = 0  # times that its connection was lost
    fell_back: bool = False  # from UDP to TCP

    def withdraw(self) -> None:
        """Nobody waits for it any more."""
        if self.carrier is not None:
            self.carrier.release(self)


@dataclass(frozen=True)
class Trouble:
    reason: str
    ours: bool = False  # this machine is short of something; the upstream is not to blame
    passing: bool = False  # it says little about the next query


class Carrier(Protocol):
    def release(self, attempt: Attempt) -> None:
        """Forget the attempt and clear its `carrier`."""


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
