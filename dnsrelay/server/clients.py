"""What the dispatcher knows about each client address."""

from collections.abc import Callable
from dataclasses import dataclass

from dnsrelay import limits
from dnsrelay.addresses import parse_address, within
from dnsrelay.identity import Identity
from dnsrelay.server import proxy
from dnsrelay.server.access import Access, TokenBucket
from dnsrelay.server.packetcache import CachedPackets
from dnsrelay.wire.render import Channel


@dataclass(slots=True, eq=False)
class KnownClient:
    """The cached facts about one client address on one channel."""

    identity: Identity
    channel: Channel
    allowed: bool
    cached_packets: CachedPackets
    bucket: TokenBucket | None
    is_proxy: bool  # if true, its datagrams may begin with a PROXY header
    is_identified: bool = True


class Clients:
    """A cache of `KnownClient` objects, so that the checks need not run for every query."""

    def __init__(
        self,
        access: Access,
        identify: Callable[[str], Identity | None],
        packets_for: Callable[[Identity, Channel], CachedPackets],
        clock: Callable[[], float],
    ) -> None:
        self.known: dict[Channel, dict[str | bytes, KnownClient]] = {c: {} for c in Channel}
        self._access = access
        self._identify = identify
        self._packets_for = packets_for
        self._clock = clock

    def forget(self) -> None:
        for clients in self.known.values():
            clients.clear()

    def find(self, host: str | bytes, channel: Channel) -> KnownClient:
        return self.known[channel].get(host) or self._new_client(host, channel)

    def _new_client(self, host: str | bytes, channel: Channel) -> KnownClient:
        clients = self.known[channel]
        if len(clients) >= limits.REMEMBERED_CLIENTS:
            clients.clear()
        address = parse_address(host)
        allowed = within(address, self._access.allowed)
        bare = Identity(str(address))
        identity = self._identify(bare.address) if allowed else bare
        cached_packets = (
            self._packets_for(identity, channel) if allowed and identity is not None else {}
        )
        rate = self._access.rate_limit
        # Only UDP is rate-limited. A stream's source address cannot be forged, so a stream cannot
        # be used to flood someone else.
        bucket = TokenBucket(rate, self._clock()) if rate and channel is Channel.DATAGRAM else None
        is_proxy = channel is Channel.DATAGRAM and self.trusts(host)
        if identity is None:
            return KnownClient(
                bare, channel, allowed, cached_packets, bucket, is_proxy, is_identified=False
            )
        clients[host] = client = KnownClient(
            identity, channel, allowed, cached_packets, bucket, is_proxy
        )
        return client

    def trusts(self, host: str | bytes) -> bool:
        """Whether the host is a trusted proxy, which may pass on its clients' addresses."""
        proxies = self._access.proxies
        return bool(proxies) and within(parse_address(host), proxies)

    def unwrap(self, packet: bytes, front_end: KnownClient) -> tuple[bytes, KnownClient]:
        """Return the query that follows a PROXY header, and the client that the header names."""
        size = proxy.header_size(packet)
        try:
            host = proxy.source_of(packet[:size])
        except ValueError:
            return b"", front_end  # an empty packet gets no reply
        if not host:
            return packet[size:], front_end
        return packet[size:], self.find(host, front_end.channel)
