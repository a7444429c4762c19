"""The directory of devices, with all that keeps it up to date."""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from twisted.application.service import MultiService
from twisted.internet.threads import deferToThread

from dnsrelay import log
from dnsrelay.devices.directory import Device, Directory
from dnsrelay.devices.leases import LeaseFiles, Leases
from dnsrelay.devices.neighbours import NeighbourTable
from dnsrelay.devices.pointers import PointerNames
from dnsrelay.errors import WarningLine
from dnsrelay.lists.table import Table
from dnsrelay.upstream.forwarder import Forwarder


class DeviceSettings(NamedTuple):
    devices: Sequence[Device]
    domain: str
    files: LeaseFiles
    lines: list[str]  # what there is to say of the files


class DeviceService(MultiService):
    def __init__(
        self, reactor: Any, table: Callable[[], Table], forwarder: Callable[[], Forwarder]
    ) -> None:
        super().__init__()
        self.on_leases_change: Callable[[], None] = lambda: None
        self.neighbours = NeighbourTable(reactor)
        self.pointers = PointerNames(reactor, forwarder)
        self.directory = Directory(self.neighbours, self.pointers, table)
        self.addService(self.neighbours)
        self.addService(self.pointers)
        self._logged: set[str] = set()

    def configure(self, settings: DeviceSettings) -> None:
        self.settings = settings
        self._logged = set(settings.lines)
        self.directory.configure(settings.devices, settings.domain)
        self._follow_leases()

    def leases(self) -> Leases:
        return self.directory.leases

    def problems(self) -> list[str]:
        return [file.problem for file in self.settings.files.watched if file.problem]

    async def poll(self) -> None:
        self.pointers.expire()
        if self.settings.files.changed():
            lines = await deferToThread(self.settings.files.load, time.time())
            # The file changes with every lease, which is no news.
            log.report(
                one for one in lines if isinstance(one, WarningLine) and one not in self._logged
            )
            self._logged = set(lines)
            self._follow_leases()
        elif time.time() >= self.directory.leases.until:
            self._follow_leases()

    def _follow_leases(self) -> None:
        before = _without_ends(self.directory.leases)
        self.directory.leases = self.settings.files.at(time.time())
        if _without_ends(self.directory.leases) != before:
            self.on_leases_change()


def _without_ends(leases: Leases) -> object:
    """What answers depend on, which a renewal seldom changes."""
    holders = {lease[:3] for lease in leases.by_address.values()}
    answers = {lease[:3] for named in leases.by_name.values() for lease in named.values()}
    return holders, answers
