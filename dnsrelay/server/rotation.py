"""Rotating the order of a name's addresses from one answer to the next."""

import random
from collections.abc import Callable

from dnsrelay.wire import codes
from dnsrelay.wire.balance import Balance, arrange, interchangeable, rotated
from dnsrelay.wire.reply import Reply
from dnsrelay.wire.request import Request

_MAX_NAMES = 100_000
_OFF = Balance.OFF  # looking up a member of an Enum is slow


class AddressRotation:
    def __init__(self, balance: Balance) -> None:
        self.at_random = balance is Balance.ONE
        self._balance = balance
        self._turns: dict[bytes, int] = {}

    def addresses_in(self, reply: Reply, request: Request) -> list[int]:
        """Return the offsets of the address records that rotate."""
        return [] if self._balance is _OFF else interchangeable(reply, request)

    def arrange(self, reply: Reply, request: Request, addresses: list[int]) -> Reply:
        return arrange(reply, addresses, self._next_turn(request), self._balance)

    def _next_turn(self, request: Request) -> int:
        if self.at_random:
            return random.getrandbits(32)
        if len(self._turns) >= _MAX_NAMES:
            self._turns.clear()
        turn = self._turns[request.key] = self._turns.get(request.key, -1) + 1
        return turn

    def next_responses(
        self, reply: Reply, addresses: list[int], response: bytes, render: Callable[[Reply], bytes]
    ) -> list[bytes]:
        """Return one response for each rotation of the addresses, starting with the next."""
        if response[2] & codes.TC >> 8:
            return [response]
        turns = range(1, len(addresses) + 1)
        if self.at_random:
            return [render(arrange(reply, addresses, turn, Balance.ONE)) for turn in turns]
        return [rotated(response, addresses, turn) for turn in turns]
