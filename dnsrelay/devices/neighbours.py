"""The MAC of each address on this machine's local networks, kept up to date."""

import ipaddress
import socket
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from twisted.application.service import Service
from twisted.internet.task import LoopingCall

from dnsrelay import limits
from dnsrelay.addresses import Network, parse_address, within
from dnsrelay.net.descriptor import SocketReader
from dnsrelay.platform import neighbours as system
from dnsrelay.platform.addresses import Interface, link_of

WAIT_SECONDS = 0.09  # with one more check, this stays within the 100 ms that the manual promises
_CHECK_SECONDS = 0.01
_POLL_SECONDS = 2
_MAX_NOTIFICATIONS = 256  # per reactor turn, so that the other sockets are served too
_MAX_SIBLINGS = 16
_LINK_LOCAL = ipaddress.ip_network("fe80::/64")


class _Notifications(SocketReader):
    """Reads the kernel's netlink messages about changes to its neighbour table."""

    def __init__(self, sock: socket.socket, table: "NeighbourTable") -> None:
        super().__init__(sock)
        self.sock = sock
        self._table = table

    def doRead(self) -> None:
        for _ in range(_MAX_NOTIFICATIONS):
            try:
                self._table.learn(system.parse_netlink(self.sock.recv(65536)))
            except BlockingIOError:
                return
            except OSError:  # some notifications were lost
                return self._table.refresh()


class NeighbourTable(Service):
    """A copy of the kernel's ARP and NDP tables.

    It keeps entries that the kernel drops, because a device's name may come from an idle address.
    """

    def __init__(
        self,
        reactor: Any,
        read: Callable[[], Mapping[str, str]] = system.read_neighbours,
        solicit: Callable[[str], None] = system.solicit,
        open_notifications: Callable[[], socket.socket | None] = system.open_notifications,
    ) -> None:
        self.on_change: Callable[[], None] = lambda: None
        self.on_wait_over: Callable[[], None] = lambda: None
        self.macs: dict[str, str] = {}  # by address, the oldest first
        self._addresses: dict[str, dict[str, None]] = {}  # by MAC, the oldest first
        self._reactor = reactor
        self._read = read
        self._solicit = solicit
        self._open_notifications = open_notifications
        self._notifications: _Notifications | None = None
        self._links: list[Network] = []
        self._own: set[str] = set()
        self._deadlines: dict[str, float] = {}  # for each address that queries are waiting for
        self._silent: dict[str, None] = {}  # addresses whose lookup timed out
        self._checking, self._polling = LoopingCall(self._check_waits), LoopingCall(self.refresh)
        self._checking.clock = self._polling.clock = reactor

    def set_links(self, interfaces: Iterable[Interface], moved: bool = False) -> None:
        outward = [interface for interface in interfaces if not interface.ip.is_loopback]
        self._links = [_LINK_LOCAL, *map(link_of, outward)]
        self._own = {str(interface.ip) for interface in outward}
        if moved:  # on another network, the same addresses belong to other devices
            self.macs.clear()
            self._addresses.clear()
            self._silent.clear()
            self.refresh()
            self.on_change()

    def startService(self) -> None:
        super().startService()
        if sock := self._open_notifications():
            self._notifications = _Notifications(sock, self)
            self._reactor.addReader(self._notifications)
        self.refresh()

    def stopService(self) -> None:
        super().stopService()
        for loop in (self._checking, self._polling):
            if loop.running:
                loop.stop()
        if self._notifications:
            self._reactor.removeReader(self._notifications)
            self._notifications.sock.close()

    def addresses_of(self, mac: str) -> list[str]:
        """Return the addresses of a MAC, the newest first."""
        return list(self._addresses.get(mac, {}))[::-1]  # copied in one step, for thread safety

    def must_wait_for(self, address: str) -> bool:
        """Whether the kernel is still looking up the address's MAC.

        If so, `on_wait_over` will be called later.
        """
        if address in self._deadlines:
            return True
        if address in self._own or not within(parse_address(address), self._links):
            return False
        if not (self._notifications or self._polling.running):
            self._polling.start(_POLL_SECONDS, now=False)
        if address in self.macs or address in self._silent:
            return False
        if len(self._deadlines) >= limits.NEIGHBOUR_LOOKUPS:
            return False  # sending our reply will make the kernel look up the MAC
        self._deadlines[address] = self._reactor.seconds() + WAIT_SECONDS
        self._solicit(address)
        if not self._checking.running:
            self._checking.start(_CHECK_SECONDS, now=False)
        return True

    def refresh(self) -> None:
        self.learn(self._read())

    def learn(self, entries: Mapping[str, str]) -> None:
        news = {address: mac for address, mac in entries.items() if self.macs.get(address) != mac}
        for address, mac in news.items():
            self._remember(address, mac)
        if news:
            self.on_change()
            self._end_waits([address for address in news if address in self._deadlines])

    def _remember(self, address: str, mac: str) -> None:
        self._forget(address)
        if len(self.macs) >= limits.NEIGHBOURS:
            self._forget(next(iter(self.macs)))
        self.macs[address] = mac
        siblings = self._addresses.setdefault(mac, {})
        siblings[address] = None
        if len(siblings) > _MAX_SIBLINGS:
            # Temporary IPv6 addresses pile up. Keep the IPv4 address, which the name comes from.
            del siblings[next((old for old in siblings if ":" in old), next(iter(siblings)))]

    def _forget(self, address: str) -> None:
        mac = self.macs.pop(address, "")
        if siblings := self._addresses.get(mac):
            siblings.pop(address, None)
            if not siblings:
                del self._addresses[mac]

    def _check_waits(self) -> None:
        if not self._notifications:
            self.refresh()
        now = self._reactor.seconds()
        overdue = [address for address, deadline in self._deadlines.items() if deadline <= now]
        for address in overdue:
            if len(self._silent) >= limits.NEIGHBOURS:
                del self._silent[next(iter(self._silent))]
            self._silent[address] = None
        self._end_waits(overdue)
        if not self._deadlines:
            self._checking.stop()

    def _end_waits(self, addresses: list[str]) -> None:
        for address in addresses:
            del self._deadlines[address]
        if addresses:
            self.on_wait_over()
