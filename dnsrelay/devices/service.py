"""The directory of devices, and the services that keep it up to date."""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from twisted.application.service import MultiService
from twisted.internet.threads import deferToThread

from dnsrelay import log
from dnsrelay.devices.directory import Device, Directory
from dnsrelay.devices.leases import LeaseFiles, Leases
from dnsrelay.devices.neighbours import NeighbourTable
from dnsrelay.devices.ptr_names import PtrNames
from dnsrelay.errors import WarningLine
from dnsrelay.lists.tables.table import Table
from dnsrelay.problems import Problem
from dnsrelay.storage.watcher import Watcher
from dnsrelay.upstream.forwarder import Forwarder


class DeviceSettings(NamedTuple):
    devices: Sequence[Device]
    domain: str
    files: LeaseFiles
    lines: list[str]  # log lines about the lease files


class DeviceService(MultiService):
    """Owns the `Directory`, and keeps its neighbours, PTR names and leases up to date."""

    def __init__(
        self, reactor: Any, table: Callable[[], Table], forwarder: Callable[[], Forwarder]
    ) -> None:
        super().__init__()
        self.on_leases_change: Callable[[], None] = lambda: None
        self.neighbours = NeighbourTable(reactor)
        self.ptr_names = PtrNames(reactor, forwarder)
        self.directory = Directory(self.neighbours, self.ptr_names, table)
        self.addService(self.neighbours)
        self.addService(self.ptr_names)
        self._logged: set[str] = set()
        self._watcher = Watcher()

    def configure(self, settings: DeviceSettings) -> None:
        self.settings = settings
        self._logged = set(settings.lines)
        self.directory.configure(settings.devices, settings.domain)
        self.directory.has_lease_files = bool(settings.files.watched)
        self._follow_leases()

    def stopService(self) -> Any:
        self._watcher.watch([])
        return super().stopService()

    def leases(self) -> Leases:
        return self.directory.leases

    def problems(self) -> list[Problem]:
        return list(self.settings.files.problems.values())

    async def poll(self) -> None:
        self.ptr_names.expire()
        files = self.settings.files
        self._watcher.watch(files.watched)
        if files.due:
            lines = await deferToThread(files.load, time.time())
            # The file changes with every lease, so log only new warnings.
            news = [line for line in lines if line not in self._logged]
            log.report(line for line in news if isinstance(line, WarningLine))
            self._logged = set(lines)
        elif time.time() >= files.current.until:
            await deferToThread(files.expire, time.time())
        self._follow_leases()

    def _follow_leases(self) -> None:
        before, self.directory.leases = self.directory.leases, self.settings.files.current
        if self.directory.leases.fingerprint != before.fingerprint:
            self.on_leases_change()
