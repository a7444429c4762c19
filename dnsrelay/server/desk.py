"""Where every listener brings its packets: access check, packet cache, then the factory."""

import random
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field

from twisted.python.failure import Failure

from dnsrelay import limits
from dnsrelay.platform.datagrams import Send
from dnsrelay.rules.networks import parse_address, within
from dnsrelay.server.access import Access, Allowance
from dnsrelay.server.factory import RelayFactory, internal_error
from dnsrelay.server.journal import Event, Journal
from dnsrelay.server.packetcache import MOST_ORDERS, Memos, PacketCache
from dnsrelay.wire import codes, edns
from dnsrelay.wire.fit import Balance, Channel, arrange, fit, interchangeable
from dnsrelay.wire.reply import Outcome, Reply
from dnsrelay.wire.request import Request

_MOST_TURNS = 100_000


@dataclass(frozen=True)
class Setup:
    """All that a reload may change."""

    factory: RelayFactory
    kind_of: Callable[[str], Hashable]  # equal for clients under the same rules
    access: Access = field(default_factory=Access)
    balance: Balance = Balance.ROTATE
    debug: bool = False  # the log wants each query's own packets, so nothing is memoized


@dataclass(slots=True, eq=False)
class Client:
    address: str
    channel: Channel
    allowed: bool
    memos: Memos
    allowance: Allowance | None


class Desk:
    def __init__(self, setup: Setup, journal: Journal, clock: Callable[[], float]) -> None:
        self.in_flight = 0
        self.packet_cache = PacketCache()
        self._setup = setup
        self._note = journal.notes.append
        self._clock = clock
        self._clients: dict[Channel, dict[str | bytes, Client]] = {c: {} for c in Channel}
        self._turns: dict[bytes, int] = {}

    def configure(self, setup: Setup) -> None:
        self._setup = setup
        self.forget()

    def forget(self) -> None:
        """Something has changed that answers depend on."""
        self.packet_cache.clear()
        for clients in self._clients.values():
            clients.clear()

    def serve(
        self,
        packets: Sequence[bytes],
        hosts: Sequence[str | bytes],
        sender: Callable[[int], Send],
        channel: Channel,
    ) -> list[bytes | None]:
        """The reply to each packet that needs no resolving.

        For the rest there is None, and the reply, if one is due, goes to `sender(index)`.
        """
        now = self._clock()
        clients = self._clients[channel]
        note = self._note
        replies: list[bytes | None] = []
        for packet, host in zip(packets, hosts, strict=True):
            client = clients.get(host) or self._meet(host, channel)
            if client.allowance is not None and not client.allowance.spend(now):
                replies.append(self._throttle(packet, client))
                continue
            memo = client.memos.get(packet[2:])
            if memo is not None and now < memo.until:
                note((client.address, memo.event))
                replies.append(packet[:2] + memo.render(now))
                continue
            request = Request.parse(packet, client.address)
            if request is not None:
                self._resolve(request, packet, client, sender(len(replies)))
            replies.append(None)
        return replies

    def _meet(self, host: str | bytes, channel: Channel) -> Client:
        clients = self._clients[channel]
        if len(clients) >= limits.REMEMBERED_CLIENTS:
            clients.clear()
        address = parse_address(host)
        allowed = within(address, self._setup.access.allowed)
        memos: Memos = {}
        if allowed:
            memos = self.packet_cache.shelf((self._setup.kind_of(str(address)), channel))
        rate = self._setup.access.rate_limit
        # A stream's source cannot be forged, so it makes no weapon against others.
        allowance = Allowance(rate, self._clock()) if rate and channel is Channel.DATAGRAM else None
        clients[host] = client = Client(str(address), channel, allowed, memos, allowance)
        return client

    def _throttle(self, packet: bytes, client: Client) -> bytes | None:
        """An honest client goes on over TCP; a forged one gets no more than it sent."""
        request = Request.parse(packet)
        if request is None:
            return None
        reply = Reply.build(request, Outcome.REFUSED, "over --rate-limit", flags=codes.TC)
        self._note((client.address, Event(request.name, request.type, reply, 0)))
        return fit(reply, request, client.channel)

    def _resolve(self, request: Request, packet: bytes, client: Client, send: Send) -> None:
        self.in_flight += 1
        began = self._clock()
        if client.allowed:
            resolving = self._setup.factory.resolve(request)
            resolving.addBoth(self._answer, request, packet, client, send, began)
        else:
            refusal = Reply.build(request, Outcome.REFUSED, "not in --allow-client", codes.REFUSED)
            refusal.error = edns.extended_error(codes.EDE_PROHIBITED)
            self._answer(refusal, request, packet, client, send, began)

    def _answer(
        self,
        reply: Reply | Failure,
        request: Request,
        packet: bytes,
        client: Client,
        send: Send,
        began: float,
    ) -> None:
        self.in_flight -= 1
        if isinstance(reply, Failure):
            reply = internal_error(reply, request)
        setup = self._setup
        addresses = [] if setup.balance is Balance.OFF else interchangeable(reply, request)
        arranged = reply
        if addresses:
            arranged = arrange(reply, addresses, self._next_turn(request), setup.balance)
        response = fit(arranged, request, client.channel)
        send(response)

        packets = (packet, response) if setup.debug else None
        event = Event(request.name, request.type, arranged, self._clock() - began, packets)
        self._note((client.address, event))
        # Only a reply given at once has `good_for`, so no rule can have changed meanwhile.
        if reply.good_for and not setup.debug and self.packet_cache.has_seen(packet[2:]):
            self._memoize(reply, addresses, request, packet, client, began)

    def _next_turn(self, request: Request) -> int:
        if self._setup.balance is Balance.ONE:
            return random.getrandbits(32)
        if len(self._turns) >= _MOST_TURNS:
            self._turns.clear()
        turn = self._turns[request.key] = self._turns.get(request.key, -1) + 1
        return turn

    def _memoize(
        self,
        reply: Reply,
        addresses: list[int],
        request: Request,
        packet: bytes,
        client: Client,
        now: float,
    ) -> None:
        if len(addresses) > MOST_ORDERS:
            return
        balance = self._setup.balance
        first = self._turns.get(request.key, 0) + 1
        turns = range(first, first + len(addresses))
        orders = [arrange(reply, addresses, turn, balance) for turn in turns] or [reply]
        self.packet_cache.remember(
            client.memos,
            packet[2:],
            orders,
            lambda order: fit(order, request, client.channel),
            Event(request.name, request.type, reply, 0),
            now,
            at_random=balance is Balance.ONE,
        )
