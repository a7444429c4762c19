"""Plain DNS over UDP to an upstream that is given by its host name."""

from typing import Any

from twisted.internet.defer import Deferred

from dnsrelay.net.endpoint import FindAddresses
from dnsrelay.platform import monotonic_for
from dnsrelay.upstream.address import UpstreamAddress
from dnsrelay.upstream.transports.base import Attempt, Transport, TransportError
from dnsrelay.upstream.transports.udp import UDPTransport

_REFRESH_SECONDS = 300
_REFRESH_SECONDS_AFTER_A_FAILURE = 2


class NamedUDPTransport:
    """Uses the address that last answered. After an error, or for a resend, it tries the next."""

    def __init__(
        self, reactor: Any, spec: UpstreamAddress, find: FindAddresses, over_tcp: Transport
    ) -> None:
        self._reactor = reactor
        self._clock = monotonic_for(reactor)
        self._spec = spec
        self._find = find
        self._over_tcp = over_tcp
        self._transports: dict[str, UDPTransport] = {}  # by address
        self._last_good: UDPTransport | None = None
        # The copy that was sent for each attempt, or None if it is not sent yet.
        self._copies: dict[Attempt, Attempt | None] = {}
        self._finding = False
        self._found = float("-inf")

    def send(self, attempt: Attempt) -> None:
        if attempt.fell_back:
            return self._over_tcp.send(attempt)
        attempt.holder = self
        self._copies[attempt] = None
        if not self._transports:
            return self._refresh(0)
        self._send_to_first(attempt, self._in_order(attempt.repeat))
        self._refresh(_REFRESH_SECONDS_AFTER_A_FAILURE if attempt.repeat else _REFRESH_SECONDS)

    def _in_order(self, skipped: int) -> list[UDPTransport]:
        transports = sorted(self._transports.values(), key=lambda t: t is not self._last_good)
        skipped %= len(transports)
        return transports[skipped:] + transports[:skipped]

    def _refresh(self, older_than: float) -> None:
        if not self._finding and self._clock() - self._found >= older_than:
            self._finding = True
            Deferred.fromCoroutine(self._find_addresses())

    async def _find_addresses(self) -> None:
        host, port = self._spec.host, self._spec.port
        try:
            addresses = await self._find(host)
        finally:
            self._finding, self._found = False, self._clock()
        self._transports = {
            address: self._transports.get(address)
            or UDPTransport(self._reactor, address, port, self._over_tcp)
            for address in addresses
        } or self._transports
        for attempt in [attempt for attempt, copy in self._copies.items() if copy is None]:
            if attempt.holder is not self:
                continue
            if self._transports:
                self._send_to_first(attempt, self._in_order(attempt.repeat))
            else:
                self.release(attempt)
                attempt.on_error(attempt, TransportError(f"found no address for {host}"))

    def _send_to_first(self, attempt: Attempt, transports: list[UDPTransport]) -> None:
        def replied(copy: Attempt, wire: bytes) -> None:
            self._last_good, attempt.fell_back = transports[0], copy.fell_back
            self.release(attempt)
            attempt.on_reply(attempt, wire)

        def failed(copy: Attempt, error: TransportError) -> None:
            if transports[1:] and not copy.fell_back:
                return self._send_to_first(attempt, transports[1:])
            attempt.fell_back = copy.fell_back
            self.release(attempt)
            self._refresh(_REFRESH_SECONDS_AFTER_A_FAILURE)
            attempt.on_error(attempt, error)

        def got_unverified_error(copy: Attempt, problem: str) -> None:
            if attempt.on_unverified_error:
                attempt.on_unverified_error(attempt, problem)

        copy = self._copies[attempt] = Attempt(
            attempt.request, replied, failed, attempt.with_edns, got_unverified_error
        )
        transports[0].send(copy)

    def release(self, attempt: Attempt) -> None:
        attempt.holder = None
        if copy := self._copies.pop(attempt):
            copy.withdraw()

    def close(self) -> None:
        self._over_tcp.close()
