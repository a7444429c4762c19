"""Where every listener brings its packets: access check, packet cache, then the factory."""

import random
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field

from twisted.python.failure import Failure

from dnsrelay import limits
from dnsrelay.history.journal import Event, Journal
from dnsrelay.platform.datagrams import Send
from dnsrelay.server import proxy
from dnsrelay.server.access import Access, Allowance
from dnsrelay.server.factory import RelayFactory, internal_error
from dnsrelay.server.packetcache import MOST_ORDERS, Memos, PacketCache, spelled_like, usual_form
from dnsrelay.wire import codes, edns
from dnsrelay.wire.addresses import parse_address, within
from dnsrelay.wire.balance import Balance, arrange, interchangeable, rotated
from dnsrelay.wire.fit import Channel, fit, ttl_ends
from dnsrelay.wire.reply import Outcome, Reply
from dnsrelay.wire.request import Request

_MOST_TURNS = 100_000
_OFF = Balance.OFF  # looking up a member of an Enum is slow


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
    is_proxy: bool  # whose datagrams may begin with a PROXY header


@dataclass(slots=True, eq=False)
class Job:
    """A query that has no memo."""

    request: Request
    packet: bytes
    query: bytes  # its key in the packet cache
    client: Client
    send: Send
    began: float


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
            if client.is_proxy and packet.startswith(proxy.SIGNATURE):
                packet, client = self._unwrap(packet, client)
            if client.allowance is not None and not client.allowance.spend(now):
                replies.append(self._throttle(packet, client))
                continue
            memo = client.memos.get(packet[2:])
            if memo is not None and now < memo.until:
                note((client.address, memo.event))
                replies.append(packet[:2] + memo.render(now))
                continue
            query = usual_form(packet[2:])
            memo = client.memos.get(query)
            if memo is not None and now < memo.until:
                note((client.address, memo.event))
                replies.append(packet[:2] + spelled_like(packet[2:], memo.render(now)))
                continue
            if request := Request.parse(packet, client.address):
                self._resolve(Job(request, packet, query, client, sender(len(replies)), now))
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
        is_proxy = channel is Channel.DATAGRAM and self.trusts(host)
        clients[host] = client = Client(str(address), channel, allowed, memos, allowance, is_proxy)
        return client

    def trusts(self, host: str | bytes) -> bool:
        """Whether it is a front end that may say who its clients are."""
        proxies = self._setup.access.proxies
        return bool(proxies) and within(parse_address(host), proxies)

    def _unwrap(self, packet: bytes, front_end: Client) -> tuple[bytes, Client]:
        size = proxy.header_size(packet)
        try:
            host = proxy.source_of(packet[:size])
        except ValueError:
            return b"", front_end  # which gets no reply
        if not host:
            return packet[size:], front_end
        known = self._clients[front_end.channel].get(host)
        return packet[size:], known or self._meet(host, front_end.channel)

    def _throttle(self, packet: bytes, client: Client) -> bytes | None:
        """An honest client goes on over TCP; a forged one gets no more than it sent."""
        request = Request.parse(packet)
        if request is None:
            return None
        reply = Reply.build(request, Outcome.REFUSED, "over --rate-limit", flags=codes.TC)
        self._note((client.address, Event(request.name, request.type, reply, 0)))
        return fit(reply, request, client.channel)

    def _resolve(self, job: Job) -> None:
        self.in_flight += 1
        if job.client.allowed:
            self._setup.factory.resolve(job.request).addBoth(self._answer, job)
        else:
            reason = "not in --allow-client"
            refusal = Reply.build(job.request, Outcome.REFUSED, reason, codes.REFUSED)
            refusal.error = edns.extended_error(codes.EDE_PROHIBITED)
            self._answer(refusal, job)

    def _answer(self, reply: Reply | Failure, job: Job) -> None:
        self.in_flight -= 1
        request, setup = job.request, self._setup
        if isinstance(reply, Failure):
            reply = internal_error(reply, request)
        addresses = interchangeable(reply, request) if setup.balance is not _OFF else []
        arranged = reply
        if addresses:
            arranged = arrange(reply, addresses, self._next_turn(request), setup.balance)
        response = fit(arranged, request, job.client.channel)
        job.send(response)

        # An answer given at once counts as instant, as do the memo's hits, which share its Event.
        seconds = 0 if reply.good_for else self._clock() - job.began
        packets = (job.packet, response) if setup.debug else None
        event = Event(request.name, request.type, reply, seconds, packets)
        self._note((job.client.address, event))
        # Only a reply given at once has `good_for`, so no rule can have changed meanwhile.
        if reply.good_for and not setup.debug and len(addresses) <= MOST_ORDERS:
            responses = self._next_responses(reply, addresses, response, job)
            self.packet_cache.remember(
                job.client.memos,
                job.query,
                responses,
                ttl_ends(arranged, request, response),
                event,
                self._clock(),
                at_random=setup.balance is Balance.ONE,
            )

    def _next_turn(self, request: Request) -> int:
        if self._setup.balance is Balance.ONE:
            return random.getrandbits(32)
        if len(self._turns) >= _MOST_TURNS:
            self._turns.clear()
        turn = self._turns[request.key] = self._turns.get(request.key, -1) + 1
        return turn

    def _next_responses(
        self, reply: Reply, addresses: list[int], response: bytes, job: Job
    ) -> list[bytes]:
        """The response with each of its addresses first, beginning with the next."""
        turns = range(1, len(addresses) + 1)
        if not addresses or response[2] & codes.TC >> 8:
            return [response]
        if self._setup.balance is Balance.ROTATE:
            return [rotated(response, addresses, turn) for turn in turns]
        orders = [arrange(reply, addresses, turn, Balance.ONE) for turn in turns]
        return [fit(order, job.request, job.client.channel) for order in orders]
