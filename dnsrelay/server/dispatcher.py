"""Where every listener brings its packets: access check, packet cache, then the factory."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from twisted.internet import task
from twisted.internet.defer import Deferred
from twisted.python.failure import Failure

from dnsrelay import limits
from dnsrelay.history.journal import Event, Journal
from dnsrelay.platform.datagrams import Send
from dnsrelay.server import proxy
from dnsrelay.server.access import Access, TokenBucket
from dnsrelay.server.factory import RelayFactory, internal_error
from dnsrelay.server.packetcache import (
    MOST_ROTATIONS,
    Memos,
    PacketCache,
    normalized_query,
    with_case_of,
)
from dnsrelay.server.rotation import AddressRotation
from dnsrelay.wire import codes, edns
from dnsrelay.wire.addresses import parse_address, within
from dnsrelay.wire.balance import Balance
from dnsrelay.wire.fit import Channel, fit, ttl_ends
from dnsrelay.wire.identity import Identity
from dnsrelay.wire.reply import Outcome, Reply
from dnsrelay.wire.request import Request
from dnsrelay.wire.security import security_of


@dataclass(frozen=True)
class DispatchSettings:
    """All that a reload may change."""

    factory: RelayFactory
    kind_of: Callable[[Identity], Hashable]  # equal for clients under the same rules
    access: Access = field(default_factory=Access)
    balance: Balance = Balance.ROTATE
    debug: bool = False  # the log wants each query's own packets, so nothing is memoized
    validates: bool = False
    identify: Callable[[str], Identity | None] = Identity  # None while it is being found out


@dataclass(slots=True, eq=False)
class Client:
    identity: Identity
    channel: Channel
    allowed: bool
    memos: Memos
    bucket: TokenBucket | None
    is_proxy: bool  # whose datagrams may begin with a PROXY header
    is_identified: bool = True


@dataclass(slots=True, eq=False)
class PendingQuery:
    """A query that has no memo."""

    request: Request
    packet: bytes
    query: bytes  # its key in the packet cache
    client: Client
    send: Send
    began: float


class Dispatcher:
    def __init__(
        self, settings: DispatchSettings, journal: Journal, clock: Callable[[], float]
    ) -> None:
        self.in_flight = 0
        self.packet_cache = PacketCache()
        self._settings = settings
        self._record = journal.entries.append
        self._wake_journal = journal.wake
        self._clock = clock
        self._clients: dict[Channel, dict[str | bytes, Client]] = {c: {} for c in Channel}
        self._rotation = AddressRotation(settings.balance)
        self._unidentified: list[PendingQuery] = []

    def configure(self, settings: DispatchSettings) -> None:
        self._settings = settings
        self._rotation = AddressRotation(settings.balance)
        self.forget()

    def forget(self) -> None:
        """Something has changed that answers depend on."""
        self.packet_cache.clear()
        self.forget_clients()

    def forget_clients(self) -> None:
        """An address has another holder, or a device another name."""
        for clients in self._clients.values():
            clients.clear()

    def resume_unidentified(self) -> None:
        """Go on with the queries that wait for their sender to be known, as far as it is now."""
        waiting, self._unidentified = self._unidentified, []
        for pending in waiting:
            self.in_flight -= 1
            pending.client = self._client(pending.client.identity.address, pending.client.channel)
            pending.request.client = pending.client.identity
            self._start(pending)

    def resolve(self, request: Request) -> Deferred[Reply]:
        """Through the chain, with no access check, memo or record of it."""
        return self._settings.factory.resolve(request)

    def sweep(self) -> Deferred[Any]:
        return task.coiterate(self.packet_cache.sweep(self._clock()))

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
        record = self._record
        replies: list[bytes | None] = []
        for packet, host in zip(packets, hosts, strict=True):
            client = clients.get(host) or self._new_client(host, channel)
            if client.is_proxy and packet.startswith(proxy.SIGNATURE):
                packet, client = self._unwrap(packet, client)
            if client.bucket is not None and not client.bucket.spend(now):
                replies.append(self._throttle(packet, client))
                continue
            memo = client.memos.get(packet[2:])
            if memo is not None and now < memo.until:
                record((client.identity, memo.event))
                replies.append(packet[:2] + memo.render(now))
                continue
            query = normalized_query(packet[2:])
            memo = client.memos.get(query)
            if memo is not None and now < memo.until:
                record((client.identity, memo.event))
                replies.append(packet[:2] + with_case_of(packet[2:], memo.render(now)))
                continue
            if request := Request.parse(packet, client.identity):
                self._start(PendingQuery(request, packet, query, client, sender(len(replies)), now))
            replies.append(None)
        self._wake_journal()
        return replies

    def _client(self, host: str | bytes, channel: Channel) -> Client:
        return self._clients[channel].get(host) or self._new_client(host, channel)

    def _new_client(self, host: str | bytes, channel: Channel) -> Client:
        clients = self._clients[channel]
        if len(clients) >= limits.REMEMBERED_CLIENTS:
            clients.clear()
        address = parse_address(host)
        allowed = within(address, self._settings.access.allowed)
        bare = Identity(str(address))
        identity = self._settings.identify(bare.address) if allowed else bare
        memos: Memos = {}
        if allowed and identity is not None:
            memos = self.packet_cache.memos_for((self._settings.kind_of(identity), channel))
        rate = self._settings.access.rate_limit
        # A stream's source cannot be forged, so it makes no weapon against others.
        bucket = TokenBucket(rate, self._clock()) if rate and channel is Channel.DATAGRAM else None
        is_proxy = channel is Channel.DATAGRAM and self.trusts(host)
        if identity is None:
            return Client(bare, channel, allowed, memos, bucket, is_proxy, is_identified=False)
        clients[host] = client = Client(identity, channel, allowed, memos, bucket, is_proxy)
        return client

    def trusts(self, host: str | bytes) -> bool:
        """Whether it is a front end that may say who its clients are."""
        proxies = self._settings.access.proxies
        return bool(proxies) and within(parse_address(host), proxies)

    def _unwrap(self, packet: bytes, front_end: Client) -> tuple[bytes, Client]:
        size = proxy.header_size(packet)
        try:
            host = proxy.source_of(packet[:size])
        except ValueError:
            return b"", front_end  # which gets no reply
        if not host:
            return packet[size:], front_end
        return packet[size:], self._client(host, front_end.channel)

    def _throttle(self, packet: bytes, client: Client) -> bytes | None:
        """An honest client goes on over TCP; a forged one gets no more than it sent."""
        request = Request.parse(packet)
        if request is None:
            return None
        reply = Reply.build(request, Outcome.REFUSED, "over --rate-limit", flags=codes.TC)
        self._record((client.identity, Event(request.name, request.type, reply, 0)))
        return fit(reply, request, client.channel)

    def _start(self, pending: PendingQuery) -> None:
        self.in_flight += 1
        if not pending.client.is_identified and self._has_room_to_wait():
            self._unidentified.append(pending)
        elif pending.client.allowed:
            self._settings.factory.resolve(pending.request).addBoth(self._answer, pending)
        else:
            reason = "not in --allow-client"
            refusal = Reply.build(pending.request, Outcome.REFUSED, reason, codes.REFUSED)
            refusal.error = edns.extended_error(codes.EDE_PROHIBITED)
            self._answer(refusal, pending)

    def _has_room_to_wait(self) -> bool:
        return len(self._unidentified) < limits.QUERIES_AWAITING_A_MAC

    def _answer(self, reply: Reply | Failure, pending: PendingQuery) -> None:
        self.in_flight -= 1
        request, channel = pending.request, pending.client.channel
        debug, rotation = self._settings.debug, self._rotation
        if isinstance(reply, Failure):
            reply = internal_error(reply, request)
        addresses = rotation.addresses_in(reply, request)
        arranged = rotation.arrange(reply, request, addresses) if addresses else reply
        response = fit(arranged, request, channel)
        pending.send(response)

        # An answer given at once counts as instant, as do the memo's hits, which share its Event.
        seconds = 0 if reply.good_for else self._clock() - pending.began
        packets = (pending.packet, response) if debug else None
        event = Event(request.name, request.type, reply, seconds, packets)
        if self._settings.validates:
            event.security = security_of(reply, request)
        self._record((pending.client.identity, event))
        self._wake_journal()
        # Only a reply given at once has `good_for`, so no rule can have changed meanwhile.
        may_memoize = reply.good_for and pending.client.is_identified and not debug
        if may_memoize and len(addresses) <= MOST_ROTATIONS:
            responses = [response]
            if addresses:
                fit_to_client = partial(fit, request=request, channel=channel)
                responses = rotation.next_responses(reply, addresses, response, fit_to_client)
            self.packet_cache.remember(
                pending.client.memos,
                pending.query,
                responses,
                ttl_ends(arranged, request, response),
                event,
                self._clock(),
                rotation.at_random,
            )
