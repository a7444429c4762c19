"""The path of every incoming packet: the access check, the packet cache, then the factory."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from twisted.internet import task
from twisted.internet.defer import Deferred
from twisted.python.failure import Failure

from dnsrelay import limits
from dnsrelay.history.journal import AnswerEvent, Journal, QueryPackets
from dnsrelay.identity import Identity
from dnsrelay.net.batch import Step
from dnsrelay.platform.datagrams import Send
from dnsrelay.server import proxy
from dnsrelay.server.access import Access
from dnsrelay.server.clients import Clients, KnownClient
from dnsrelay.server.factory import RelayFactory, internal_error
from dnsrelay.server.packetcache import (
    MAX_ROTATIONS,
    CachedPackets,
    PacketCache,
    normalized_query,
    with_case_of,
)
from dnsrelay.server.rotation import AddressRotation
from dnsrelay.wire import codes, edns, show
from dnsrelay.wire.balance import Balance
from dnsrelay.wire.render import Channel, render_response, ttl_ends
from dnsrelay.wire.reply import Outcome, Reply
from dnsrelay.wire.request import Request
from dnsrelay.wire.security import security_of


@dataclass(frozen=True)
class DispatchSettings:
    """The dispatcher's settings, all of which a reload may change."""

    factory: RelayFactory
    kind_of: Callable[[Identity], Hashable]  # equal for clients under the same rules
    access: Access = field(default_factory=Access)
    balance: Balance = Balance.ROTATE
    debug: bool = False  # the debug log needs each query's packets, so the packet cache is off
    validates: bool = False
    uses_packet_cache: bool = True  # false with a program's resolvers, which may change at any time
    # Returns None while the MAC is being looked up.
    identify: Callable[[str], Identity | None] = Identity


@dataclass(slots=True, eq=False)
class PendingQuery:
    """A query that was not found in the packet cache."""

    request: Request
    packet: bytes
    query: bytes  # its key in the packet cache
    client: KnownClient
    send: Send
    began: float


@dataclass(slots=True, eq=False)
class SentAnswer:
    """An answer that has been sent, and is still to be recorded and cached."""

    pending: PendingQuery
    reply: Reply
    addresses: list[int]  # the offsets of the address records that rotate
    arranged: Reply  # the reply after rotation
    response: bytes


class Dispatcher:
    """Takes packets from all listeners, and answers them from the packet cache or the chain."""

    def __init__(
        self, settings: DispatchSettings, journal: Journal, clock: Callable[[], float]
    ) -> None:
        self.in_flight = 0
        self.packet_cache = PacketCache()
        self._settings = settings
        self._journal = journal
        self._record = journal.entries.append
        self._wake_journal = journal.wake
        self._clock = clock
        self._clients = self._new_clients()
        self._rotation = AddressRotation(settings.balance)
        self._unidentified: list[PendingQuery] = []
        self._start_step = Step(self._start).take
        self._answer_step = Step(self._answer).take
        self._record_step = Step(self._record_answer).take
        self._cache_packet_step = Step(self._cache_packet).take

    @property
    def factory(self) -> RelayFactory:
        return self._settings.factory

    @property
    def hooks(self) -> RelayFactory | None:
        """The factory, if its methods need to see queries. Listeners then send through a Bridge."""
        return None

    def configure(self, settings: DispatchSettings) -> None:
        self._settings = settings
        self._rotation = AddressRotation(settings.balance)
        self._clients = self._new_clients()
        self.forget()

    def forget(self) -> None:
        """Clear the packet cache and the known clients. Call this when answers may have changed."""
        self.packet_cache.clear()
        self.forget_clients()

    def forget_clients(self) -> None:
        """Clear the known clients.

        Call this when an address changes owner or a device is renamed.
        """
        self._clients.forget()

    def resume_unidentified(self) -> None:
        """Retry the queries that wait for their sender's MAC.

        If it is still pending, they wait again.
        """
        waiting, self._unidentified = self._unidentified, []
        for pending in waiting:
            self.in_flight -= 1
            unidentified = pending.client
            pending.client = self._clients.find(unidentified.identity.address, unidentified.channel)
            pending.request.client = pending.client.identity
            self._start(pending)

    def resolve(self, request: Request) -> Deferred[Reply]:
        """Resolve through the chain, with no access check, packet cache or journal entry."""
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
        """Return the reply to each packet that can be answered without resolving.

        Every other packet gets None. Its reply, if it needs one, is sent through `sender(index)`.
        """
        now = self._clock()
        known = self._clients.known[channel]
        record = self._record
        replies: list[bytes | None] = []
        for packet, host in zip(packets, hosts, strict=True):
            client = known.get(host) or self._clients.find(host, channel)
            if client.is_proxy and packet.startswith(proxy.SIGNATURE):
                packet, client = self._clients.unwrap(packet, client)
            if client.bucket is not None and not client.bucket.spend(now):
                replies.append(self._throttle(packet, client))
                continue
            cached = client.cached_packets.get(packet[2:])
            if cached is not None and now < cached.until:
                record((client.identity, cached.event))
                reply = cached.rendered if now < cached.rendered_until else cached.render(now)
                replies.append(packet[:2] + reply)
                continue
            query = normalized_query(packet[2:])
            cached = client.cached_packets.get(query)
            if cached is not None and now < cached.until:
                record((client.identity, cached.event))
                replies.append(packet[:2] + with_case_of(packet[2:], cached.render(now)))
                continue
            if request := Request.parse(packet, client.identity):
                send = sender(len(replies))
                self._start_step(PendingQuery(request, packet, query, client, send, now))
            replies.append(None)
        self._wake_journal()
        return replies

    def trusts(self, host: str | bytes) -> bool:
        return self._clients.trusts(host)

    def _new_clients(self) -> Clients:
        def packets_for(identity: Identity, channel: Channel) -> CachedPackets:
            return self.packet_cache.packets_for((settings.kind_of(identity), channel))

        settings = self._settings
        return Clients(settings.access, settings.identify, packets_for, self._clock)

    def _throttle(self, packet: bytes, client: KnownClient) -> bytes | None:
        """Reply with TC set.

        A real client retries over TCP, and a spoofed address gets no more bytes than the query had.
        """
        request = Request.parse(packet)
        if request is None:
            return None
        reply = Reply.build(request, Outcome.REFUSED, "over --rate-limit", flags=codes.TC)
        self._record((client.identity, self._event(request, reply, 0)))
        return render_response(reply, request, client.channel)

    def _start(self, pending: PendingQuery) -> None:
        self.in_flight += 1
        if not pending.client.is_identified and self._has_room_to_wait():
            self._unidentified.append(pending)
        elif pending.client.allowed:
            self._resolve(pending)
        else:
            reason = "not in --allow-client"
            refusal = Reply.build(pending.request, Outcome.REFUSED, reason, codes.REFUSED)
            refusal.error = edns.extended_error(codes.EDE_PROHIBITED)
            self._answer(refusal, pending)

    def _resolve(self, pending: PendingQuery) -> None:
        self._settings.factory.resolve(pending.request).addBoth(self._answer_step, pending)

    def _has_room_to_wait(self) -> bool:
        return len(self._unidentified) < limits.QUERIES_AWAITING_A_MAC

    def _answer(self, reply: Reply | Failure, pending: PendingQuery) -> None:
        self.in_flight -= 1
        request, rotation = pending.request, self._rotation
        if isinstance(reply, Failure):
            reply = internal_error(reply, request)
        addresses = rotation.addresses_in(reply, request) if len(reply.offsets) > 1 else []
        arranged = rotation.arrange(reply, request, addresses) if addresses else reply
        response = render_response(arranged, request, pending.client.channel)
        pending.send(response)
        self._record_step(SentAnswer(pending, reply, addresses, arranged, response))

    def _record_answer(self, sent: SentAnswer) -> None:
        pending, reply = sent.pending, sent.reply
        # An immediate answer counts as 0 seconds, because packet cache hits reuse its event.
        seconds = 0 if reply.reusable_seconds else self._clock() - pending.began
        event = self._event(pending.request, reply, seconds)
        self._record((pending.client.identity, event))
        self._wake_journal()
        if self._settings.debug:
            event.exchange = QueryPackets(pending.packet, reply, sent.response)
        # Only an immediate reply has `reusable_seconds`, so no rule can have changed since then.
        elif (
            reply.reusable_seconds
            and pending.client.is_identified
            and self._settings.uses_packet_cache
        ):
            self._cache_packet_step(sent, event)

    def _cache_packet(self, sent: SentAnswer, event: AnswerEvent) -> None:
        request, client, addresses = sent.pending.request, sent.pending.client, sent.addresses
        if len(addresses) > MAX_ROTATIONS:
            return
        responses = [sent.response]
        if addresses:
            render = partial(render_response, request=request, channel=client.channel)
            responses = self._rotation.next_responses(sent.reply, addresses, sent.response, render)
        self.packet_cache.remember(
            client.cached_packets,
            sent.pending.query,
            responses,
            ttl_ends(sent.arranged, request, sent.response),
            sent.reply,
            event,
            self._clock(),
            self._rotation.at_random,
        )

    def _event(self, request: Request, reply: Reply, seconds: float) -> AnswerEvent:
        event = AnswerEvent(
            request.name, request.type, reply.outcome, reply.sources, seconds, reply.reason
        )
        if self._journal.wants_details:
            event.detail, event.aliases = show.summary(reply)
        if self._settings.validates and (security := security_of(reply, request)):
            event.security = security
            event.detail += f" ({security})"
        return event
