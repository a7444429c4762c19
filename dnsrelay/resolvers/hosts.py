"""The stage that answers from the local table."""

import ipaddress
from collections.abc import Callable, Iterable
from os import PathLike
from typing import Any, Self

from twisted.internet.defer import Deferred, succeed

from dnsrelay.lists.sources.editable import table_from
from dnsrelay.lists.tables.table import TableEntry, block_among
from dnsrelay.policy.editable import EditablePolicy, FollowedFiles
from dnsrelay.policy.policy import Policy
from dnsrelay.resolvers.arguments import domain_name
from dnsrelay.resolvers.base import Resolve, Stage
from dnsrelay.resolvers.blockmode import NXDOMAIN
from dnsrelay.upstream.routes import Route, Routes
from dnsrelay.wire import codes, names
from dnsrelay.wire.reply import Outcome, Reply, address_data
from dnsrelay.wire.request import Request

# These types go upstream even if the table has an address for the name, because certificate clients
# look them up.
_PUBLIC_TYPES = (codes.TXT, codes.CAA, codes.SOA, codes.NS)
_LOOPBACK = [ipaddress.ip_address("127.0.0.1"), ipaddress.ip_address("::1")]
_LOOPBACK_POINTERS = {address.reverse_pointer for address in _LOOPBACK}


class HostsResolver(Stage):
    """Answers the names in a table, their reverse names, and `localhost`.

    Make one with `from_files` or `from_lines`. With no arguments, it starts empty.
    """

    def __init__(
        self,
        policy: Callable[[], Policy] | None = None,
        blocks: bool = True,
        routes: Routes | None = None,
    ) -> None:
        # The arguments are for the relay's own chain. In that chain `blocks` is false, because an
        # earlier stage has already checked the table's blocks against the allow rules.
        super().__init__()
        if not (policy is None or callable(policy)):
            raise TypeError(
                'use HostsResolver.from_lines(["10.0.0.1 nas.lan"]) '
                "or HostsResolver.from_files(path)"
            )
        self._policy: Any = policy or EditablePolicy()
        self._blocks = blocks
        self._routes = routes or Routes(Route("", ()))

    @classmethod
    def from_files(cls, *paths: str | PathLike[str]) -> Self:
        """Read tables from files. A thread reads a file again within a second of an edit.

        A line that cannot be used is skipped and logged.

        Args:
            paths: The files, in the format of `--hosts`.

        Raises:
            OSError: If a file cannot be read.
        """
        return cls(EditablePolicy(files=FollowedFiles(hosts=paths)))

    @classmethod
    def from_lines(cls, lines: Iterable[str]) -> Self:
        """Use table lines that the program supplies.

        Args:
            lines: As in a table file, such as "10.0.0.1 nas.lan" or "lan MX 10 mail.lan".

        Raises:
            ValueError: If a line cannot be used. The message gives its number and the reason.
        """
        return cls(EditablePolicy(tables=[table_from(lines)]))

    def add(self, line: str) -> None:
        """Add records, from the next query on. The name keeps the records that it already has.

        Args:
            line: As in a table file.

        Raises:
            ValueError: If the line cannot be used. Nothing is added then.
        """
        self._policy.add_line(line)

    def remove(self, name: str) -> None:
        """Remove all records of a name, if it has any, from the next query on.

        No file is changed, but the files' records for the name no longer apply.

        Args:
            name: The name, or a wildcard such as "*.lan".

        Raises:
            ValueError: If it is not a domain name.
        """
        self._policy.remove(domain_name(name, may_be_wildcard=True))

    def resolve(self, request: Request, rest: Resolve) -> Deferred[Reply]:
        policy = self._policy()
        table, name, today = policy.table, request.name, policy.today
        if request.type == codes.DS and self._routes.is_zone(name):
            return rest(request)  # a DS record belongs to the parent zone
        entries = []
        if name != "localhost" and (table.has_records or self._blocks):
            entries = table.find(name, today)
            if self._blocks and (rule := block_among(entries)):
                return succeed(NXDOMAIN.reply(request, rule))
            entries = [entry for entry in entries if not entry.blocks]
        if reply := self._answer(request, entries) if entries else _built_in(request, policy):
            return succeed(reply)
        if entries or (table.has_records and table.has_names_below(name, today)):
            return rest(request).addCallback(self._as_existing, request)
        return rest(request)

    def _answer(self, request: Request, entries: list[TableEntry]) -> Reply | None:
        """Return the table's answer, or None if the query should go upstream."""
        aliases = [entry for entry in entries if entry.type == codes.CNAME]
        if found := aliases[:1] or [e for e in entries if request.type in (e.type, codes.ANY)]:
            return _records(request, found)
        if not any(entry.address for entry in entries):
            return None
        is_public = "." in request.name and not self._routes.is_internal(request.name)
        if is_public and request.type in _PUBLIC_TYPES:
            return None
        return Reply.nodata(request, entries[0].place, self._routes.zone_of(request.name))

    def handles_alias_target(self, name: str, target: str) -> bool:
        policy = self._policy()
        table, today = policy.table, policy.today
        if not (table.has_records or self._blocks):
            return False
        if target.endswith(".arpa") and table.find_reverse(target, today):
            return True
        return any(self._blocks or not entry.blocks for entry in table.find(target, today))

    def _as_existing(self, reply: Reply, request: Request) -> Reply:
        """Turn NXDOMAIN into an empty answer.

        NXDOMAIN would also deny the table's records at and below the name (RFC 8020).
        """
        denied = reply.rcode == codes.NXDOMAIN or reply.outcome is Outcome.REFUSED
        if not denied or reply.answer_count:
            return reply
        existing = Reply.nodata(request, "the table", self._routes.zone_of(request.name))
        existing.reusable_seconds = reply.reusable_seconds
        return existing


def _built_in(request: Request, policy: Policy) -> Reply | None:
    """Answer for `localhost` and for the reverse names of addresses.

    Return None for other names.
    """
    name = request.name
    if name == "localhost" or name.endswith(".localhost"):
        addresses = [address.packed for address in _LOOPBACK]
        return Reply.local(request, "localhost", address_data(request, addresses))
    if not name.endswith(".arpa"):
        return None
    entry = policy.table.find_reverse(name, policy.today)
    if entry is None and name in _LOOPBACK_POINTERS:
        return pointer_reply(request, names.to_wire("localhost"), "localhost")
    return entry and pointer_reply(request, entry.rdata, entry.place)


def _records(request: Request, entries: list[TableEntry]) -> Reply:
    data = dict.fromkeys((entry.type, entry.rdata) for entry in entries)
    ttl = min(entry.ttl for entry in entries)
    is_internet = request.cls in (codes.IN, codes.ANY)
    return Reply.local(request, entries[0].place, list(data) if is_internet else [], ttl=ttl)


def pointer_reply(request: Request, target: bytes, reason: str) -> Reply:
    wanted = request.type in (codes.PTR, codes.ANY) and request.cls in (codes.IN, codes.ANY)
    return Reply.local(request, reason, [(codes.PTR, target)] if wanted else [])
