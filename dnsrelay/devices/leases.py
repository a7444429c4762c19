"""The active DHCP leases, and the files that they come from."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from dnsrelay import limits
from dnsrelay.addresses import parse_address
from dnsrelay.devices.leaseformats import NO_END, Lease, parse_leases
from dnsrelay.errors import UserError, WarningLine, counted
from dnsrelay.problems import Problem, ProblemKind, split_error
from dnsrelay.storage.userfiles import WatchedFile, read_file

_KEA_HEADER = b"address,"
_KEA_OLDER_FILES = (".2", ".1")  # Kea's clean-up moves rows to these files (oldest first)


class Leases:
    """An immutable index of the active leases.

    If a name or a MAC has several leases, the lease that ends last is used.
    """

    def __init__(self, leases: Iterable[Lease] = (), now: float = 0) -> None:
        latest = {lease.address: lease for lease in leases}
        active = sorted((one for one in latest.values() if one.end > now), key=lambda one: one.end)
        active = active[-limits.LEASES :]
        named = [lease for lease in active if lease.name]
        self.until = active[0].end if active else NO_END
        self.by_address = {lease.address: lease for lease in active}
        self.by_mac = {lease.mac: lease for lease in named if lease.mac}
        self.by_pointer = {parse_address(lease.address).reverse_pointer: lease for lease in named}
        self.by_name: dict[str, dict[bool, Lease]] = {}  # one for IPv4 and one for IPv6
        for lease in named:
            self.by_name.setdefault(lease.name, {})[":" in lease.address] = lease
        # The fingerprint covers only what answers depend on, so a renewal seldom changes it.
        holders = frozenset(lease[:3] for lease in active)
        answers = frozenset(one[:3] for both in self.by_name.values() for one in both.values())
        self.fingerprint = hash((holders, answers))
        self.addresses_by_mac: dict[str, list[str]] = {}
        for lease in self.by_address.values():
            self.addresses_by_mac.setdefault(lease.mac, []).append(lease.address)


class LeaseFiles:
    """Reads the lease files.

    A file may be missing for a while, for example when the DHCP server starts after the relay.
    """

    def __init__(self, paths: Sequence[Path], old: "LeaseFiles | None" = None) -> None:
        self.watched = [WatchedFile(path) for path in paths]
        self.current = Leases()
        self.problems: dict[Path, Problem] = {}
        # If a reload cannot read a file, the leases last read from it stay in use.
        earlier = old._leases if old else {}
        self._leases: dict[Path, list[Lease]] = {p: earlier[p] for p in paths if p in earlier}

    @property
    def due(self) -> bool:
        """Whether a `Watcher` has seen a change, or has found that a file's disk hangs."""
        return any(f.due or (f.hung and f.path not in self.problems) for f in self.watched)

    def load(self, now: float) -> list[str]:
        """Read the files and return lines for the log. This blocks, so call it from a thread."""
        lines = [self._load(file, now) for file in self.watched]
        self.expire(now)
        return lines

    def expire(self, now: float) -> None:
        """Bring `current` up to date. This goes through every lease."""
        self.current = self.at(now)

    def _report(self, file: WatchedFile) -> str:
        cause, cure = split_error(file.problem)
        effect = "Devices get no new names from this lease file, so rules by name may not apply."
        problem = Problem(ProblemKind.LEASES, file.name, cause, effect, cure)
        self.problems = self.problems | {file.path: problem}
        return WarningLine(problem)

    def _load(self, file: WatchedFile, now: float) -> str:
        try:
            data = file.read()
        except UserError:
            return self._report(file)
        leases, skipped = parse_leases(data)
        if skipped and not leases:
            file.problem = f"{file.name} is not a lease file of dnsmasq, odhcpd, ISC or Kea."
            file.problem += " Check the path."
            return self._report(file)
        self.problems = {path: one for path, one in self.problems.items() if path != file.path}
        if data.startswith(_KEA_HEADER):
            leases = _older_leases(file.path) + leases
        self._leases = {**self._leases, file.path: leases}
        line = f"{file.name}: {counted(len(Leases(leases, now).by_address), 'lease')}"
        return WarningLine(f"{line}, {skipped:,} skipped") if skipped else line

    def at(self, now: float) -> Leases:
        # Index each file separately. Otherwise an expired lease from an old DHCP server would
        # override the new server's lease.
        each = (Leases(leases, now).by_address.values() for leases in self._leases.values())
        return Leases((lease for leases in each for lease in leases), now)


def _older_leases(path: Path) -> list[Lease]:
    leases = []
    for suffix in _KEA_OLDER_FILES:
        try:
            leases += parse_leases(read_file(path.with_name(path.name + suffix))).leases
        except UserError:
            continue  # the file does not exist before Kea's first clean-up
    return leases
