"""The packet cache, which stores finished responses by query. Turning it off changes no answer."""

import itertools
import random
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

from dnsrelay import limits
from dnsrelay.history.journal import AnswerEvent
from dnsrelay.wire.reply import Reply

MAX_ROTATIONS = 16
# After this time, a query reaches the main cache again, so that its entry there counts as used.
_LONGEST_SECONDS = 60
_OVERHEAD = 900  # bytes that Python uses for a CachedPacket and its event, besides the messages

_NAME_AT = 10  # the name's offset in a message without its ID
_CLIENT_COOKIE = b"\0\x0c\0\x0a\0\x08"  # an OPT record's data length, then the cookie's header
_COOKIE_SIZE = 8


@dataclass(slots=True, eq=False)
class CachedPacket:
    """A reply without its ID, stored as one large integer so that one subtraction ages all TTLs."""

    rotations: Iterator[int]  # yields the reply with its addresses in each order in turn
    rotates: bool
    second: int  # the amount to subtract from the integer for each second of age
    size: int
    born: float
    until: float
    event: AnswerEvent
    cost: int
    rendered: bytes = b""
    rendered_until: float = float("-inf")  # until then, `render` would return the same bytes

    def render(self, now: float) -> bytes:
        age = int(now - self.born)
        reply = (next(self.rotations) - self.second * age).to_bytes(self.size)
        if not self.rotates:
            self.rendered = reply
            changes = self.born + age + 1 if self.second else self.until
            self.rendered_until = min(changes, self.until)
        return reply


CachedPackets = dict[bytes, CachedPacket]


def normalized_query(query: bytes) -> bytes:
    """Lower-case a query that has no ID, and remove its cookie. Neither changes the answer."""
    name_end = query.find(0, _NAME_AT)
    end = len(query) - _COOKIE_SIZE - len(_CLIENT_COOKIE)
    if end == name_end + 14 and query.startswith(_CLIENT_COOKIE, end):
        query = query[:end] + b"\0\0"
    return query[:_NAME_AT] + query[_NAME_AT:name_end].lower() + query[name_end:]


def with_case_of(query: bytes, reply: bytes) -> bytes:
    """Return the reply with the name in the query's letter case.

    Neither message includes its ID.
    """
    name_end = query.find(0, _NAME_AT)
    return reply[:_NAME_AT] + query[_NAME_AT:name_end] + reply[name_end:]


class PacketCache:
    """Stores cached packets separately for each kind of client, within one size limit."""

    def __init__(self) -> None:
        self._by_client: dict[Hashable, CachedPackets] = {}
        self._bytes = 0

    def packets_for(self, kind_of_client: Hashable) -> CachedPackets:
        return self._by_client.setdefault(kind_of_client, {})

    def clear(self) -> None:
        """Drop everything. Do not use a dict from an earlier `packets_for` call after this."""
        self._by_client.clear()
        self._bytes = 0

    def remember(
        self,
        cached_packets: CachedPackets,
        query: bytes,
        responses: Sequence[bytes],
        ttl_ends: Sequence[int],
        reply: Reply,
        event: AnswerEvent,
        now: float,
        at_random: bool,
    ) -> None:
        """Cache `responses`, which must all have the same layout.

        Later hits get them in turn or at random.
        """
        size = len(responses[0]) - 2
        numbers = [int.from_bytes(with_case_of(query, response[2:])) for response in responses]
        rotations: Iterator[int] = itertools.repeat(numbers[0])
        if len(numbers) > 1:
            rotations = (
                iter(lambda: random.choice(numbers), -1) if at_random else itertools.cycle(numbers)
            )
        second, born = 0, now
        if reply.age is not None:
            born -= reply.age % 1
            for end in ttl_ends:
                second += 1 << 8 * (size + 2 - end)
        until = now + min(reply.reusable_seconds, _LONGEST_SECONDS)
        cost = _OVERHEAD + len(query) + size * (len(numbers) + 2)

        if old := cached_packets.pop(query, None):
            self._bytes -= old.cost
        cached_packets[query] = CachedPacket(
            rotations, len(numbers) > 1, second, size, born, until, event, cost
        )
        self._bytes += cost
        if self._bytes > limits.PACKET_CACHE_BYTES:
            self._drop_oldest()

    def _drop_oldest(self) -> None:
        for cached_packets in self._by_client.values():
            for query in list(itertools.islice(cached_packets, len(cached_packets) // 8 + 1)):
                self._bytes -= cached_packets.pop(query).cost

    def sweep(self, now: float) -> Iterator[None]:
        """Drop expired packets, a few at each step."""
        for kind, cached_packets in list(self._by_client.items()):
            for count, query in enumerate(list(cached_packets)):
                if count % 2000 == 0:
                    yield
                    if self._by_client.get(kind) is not cached_packets:
                        return
                if query in cached_packets and cached_packets[query].until <= now:
                    self._bytes -= cached_packets.pop(query).cost
