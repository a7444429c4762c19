"""A memo of whole replies, by the bytes of their queries. It changes no answer."""

import itertools
import random
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass

from dnsrelay import limits
from dnsrelay.server.journal import Event
from dnsrelay.wire.reply import Reply

MOST_ORDERS = 16
_LONGEST_SECONDS = 60  # then a query goes to the cache again, which so learns that it is in use
_MOST_SIGHTINGS = 100_000
_OVERHEAD = 800


@dataclass(slots=True, eq=False)
class Memo:
    """A reply less its ID, as one large number, so that one subtraction ages all its TTLs."""

    orders: Iterator[int]  # the reply, with its addresses in each order in turn
    second: int  # what one second takes off that number
    size: int
    born: float
    until: float
    event: Event
    cost: int

    def render(self, now: float) -> bytes:
        return (next(self.orders) - self.second * int(now - self.born)).to_bytes(self.size)


Memos = dict[bytes, Memo]


class PacketCache:
    def __init__(self) -> None:
        self._shelves: dict[Hashable, Memos] = {}
        self._sighted: set[int] = set()
        self._bytes = 0

    def shelf(self, kind_of_client: Hashable) -> Memos:
        return self._shelves.setdefault(kind_of_client, {})

    def clear(self) -> None:
        """Shelves already handed out are of no use after this."""
        self._shelves.clear()
        self._bytes = 0

    def has_seen(self, query: bytes) -> bool:
        """Queries with a random cookie or letter case never come twice, and get no memo."""
        sighting = hash(query)
        if sighting in self._sighted:
            return True
        if len(self._sighted) >= _MOST_SIGHTINGS:
            self._sighted.clear()
        self._sighted.add(sighting)
        return False

    def remember(
        self,
        memos: Memos,
        query: bytes,
        orders: Sequence[Reply],
        fit: Callable[[Reply], bytes],
        event: Event,
        now: float,
        at_random: bool,
    ) -> None:
        """`orders` are the replies that the next askers should get, in turn or at random."""
        reply = orders[0]
        wires = [fit(order)[2:] for order in orders]
        if len(set(map(len, wires))) > 1:
            return
        numbers = [int.from_bytes(wire) for wire in wires]
        second, born = 0, now
        if reply.age is not None:
            older = reply.copy()
            older.age = reply.age + 1
            second = numbers[0] - int.from_bytes(fit(older)[2:])
            born -= reply.age % 1
        turns = iter(lambda: random.choice(numbers), -1) if at_random else itertools.cycle(numbers)
        until = now + min(reply.good_for, _LONGEST_SECONDS)
        cost = _OVERHEAD + len(query) + len(wires[0]) * (len(wires) + 2)

        if old := memos.pop(query, None):
            self._bytes -= old.cost
        memos[query] = Memo(turns, second, len(wires[0]), born, until, event, cost)
        self._bytes += cost
        if self._bytes > limits.PACKET_CACHE_BYTES:
            self._drop_oldest()

    def _drop_oldest(self) -> None:
        for memos in self._shelves.values():
            for query in list(itertools.islice(memos, len(memos) // 8 + 1)):
                self._bytes -= memos.pop(query).cost

    def sweep(self, now: float) -> Iterator[None]:
        """Drop expired memos, a little at each step."""
        for kind, memos in list(self._shelves.items()):
            for count, query in enumerate(list(memos)):
                if count % 2000 == 0:
                    yield
                    if self._shelves.get(kind) is not memos:
                        return
                if query in memos and memos[query].until <= now:
                    self._bytes -= memos.pop(query).cost
