"""`dnsrelay check`."""

import dataclasses
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from tqdm import tqdm
from twisted.internet.defer import execute

from dnsrelay.cli.common import parser_for, report
from dnsrelay.cli.reactor import with_reactor
from dnsrelay.config import flags
from dnsrelay.config.derived import upstream_settings
from dnsrelay.config.load import load_settings
from dnsrelay.config.network import detect_network, open_to_the_internet
from dnsrelay.config.settings import Settings
from dnsrelay.errors import UsageError, UserError, counted, printable
from dnsrelay.lists.compiling import child, packing
from dnsrelay.lists.compiling.index import ListIndex
from dnsrelay.lists.compiling.report import Report
from dnsrelay.lists.sources import reading
from dnsrelay.lists.sources.spec import ListSpec, labels
from dnsrelay.lists.sources.subscriptions import fetch_once
from dnsrelay.lists.sources.unpack import unpacked
from dnsrelay.lists.tables.addresses import local_addresses
from dnsrelay.lists.tables.table import Table, TableFile
from dnsrelay.net.dialer import Dialer
from dnsrelay.net.download import Downloader
from dnsrelay.net.finder import AddressFinder
from dnsrelay.net.tls import TrustRoots
from dnsrelay.server.certificate import Certificate
from dnsrelay.storage.userfiles import read_file
from dnsrelay.upstream.service import UpstreamService, UpstreamSettings


@dataclasses.dataclass
class _CheckResults:
    """The errors, notes and file reports that `dnsrelay check` has collected."""

    errors: list[str] = dataclasses.field(default_factory=list)
    notes: list[str] = dataclasses.field(default_factory=list)
    files: list[dict[str, Any]] = dataclasses.field(default_factory=list)
    lines: list[str] = dataclasses.field(default_factory=list)  # the file reports as text

    def add_file(self, name: str, kind: str, found: Report, lines: list[str]) -> None:
        self.files.append({"name": name, "kind": kind, **dataclasses.asdict(found)})
        self.lines += lines
        if found.skipped > len(found.problems):
            self.lines += [f"  {counted(n, 'line')}: {why}" for why, n in found.reasons.items()]

    def text_lines(self) -> Iterator[str]:
        yield from [*self.lines, *self.notes]
        yield from [f"Error: {error}" for error in self.errors] or ["No errors."]


def check(words: Sequence[str]) -> int:
    """A few skipped lines in a list do not fail the check, because published lists have many."""
    parser = parser_for("check", "", "--config relay.toml", "--blacklist new-list.txt")
    flags.add_settings(parser)
    given = parser.parse_args(words)
    found, failure = _CheckResults(), 1
    try:
        settings = load_settings(flags.given(given), Path.cwd())
        roots = TrustRoots(settings.ca_file)
        upstreams = upstream_settings(settings, detect_network(settings), roots)
        if settings.cert:
            Certificate().load(settings.cert, settings.key or settings.cert)
        found.notes += [*settings.notes, *map(str, settings.problems)]
        found.notes += map(str, open_to_the_internet(settings))
        _check_lists(settings, upstreams, _check_tables(settings, found), found)
    except UserError as error:
        found.errors.append(str(error))
        failure = 2 if isinstance(error, UsageError) else 1
    result = {"errors": found.errors, "notes": found.notes, "files": found.files}
    report(given, result | {"ok": not found.errors}, lambda _: found.text_lines())
    return failure if found.errors else 0


def _check_tables(settings: Settings, found: _CheckResults) -> Table:
    tables = []
    for path in settings.hosts:
        name = printable(str(path))
        try:
            table = TableFile(_compile("table", read_file(path), name), name)
        except UserError as error:
            found.errors.append(str(error))
            continue
        tables.append(table)
        found.add_file(name, "table", table.report, table.report.summary(name, "name"))
        if table.report.skipped:
            found.errors.append(f"fix or remove the skipped lines of {name}")
    return Table(tables)


def _check_lists(
    settings: Settings, upstreams: UpstreamSettings, table: Table, found: _CheckResults
) -> None:
    named = labels(settings.sources.lists)
    # Download first, and compile after the reactor has stopped. While the reactor runs, Ctrl-C
    # cannot interrupt a compilation.
    downloads = with_reactor(partial(_fetch, settings, upstreams, table, named, found))
    for spec, name in named.items():
        try:
            source = spec.source
            data = read_file(source) if isinstance(source, Path) else downloads.pop(spec, None)
            if data is None:
                continue
            index = reading.as_specified(ListIndex(_compile("list", data, name), name), spec)
        except UserError as error:
            found.errors.append(str(error))
            continue
        found.add_file(name, "list", index.report, reading.describe(index, spec))
        if index.report.not_understood:
            found.lines.append(f"{name}: {index.report.not_understood}")
            found.errors.append(f"{name} is not a list that dnsrelay reads. See docs/lists.md.")


async def _fetch(
    settings: Settings,
    routes: UpstreamSettings,
    table: Table,
    named: dict[ListSpec, str],
    found: _CheckResults,
    reactor: Any,
) -> dict[ListSpec, bytes]:
    local_addresses_of = partial(local_addresses, table)
    upstreams = UpstreamService(reactor, routes, local_addresses_of)
    find = AddressFinder(reactor, upstreams.ask, local_addresses_of)
    roots = TrustRoots(settings.ca_file, with_system=True)
    downloader = Downloader(reactor, Dialer(reactor, find, roots))
    downloads = {}
    for spec, name in named.items():
        try:
            if isinstance(spec.source, str):
                downloads[spec] = await fetch_once(spec.source, downloader.fetch, execute)
        except UserError as error:
            found.errors.append(f"cannot fetch {name}: {error}")
    return downloads


def _compile(kind: str, data: bytes, name: str) -> bytes:
    def with_progress(lines: packing.Lines) -> packing.Lines:
        # The progress bar appears only on a terminal, and only after a short delay.
        total = data.count(b"\n")
        return tqdm(lines, name[-30:], total, leave=False, unit=" lines", delay=0.3, disable=None)

    try:
        data = unpacked(data)
        return child.COMPILERS[kind](data, with_progress)
    except (UserError, MemoryError) as error:
        reason = error if isinstance(error, UserError) else child.OUT_OF_MEMORY
        raise UserError(f"cannot use {name}: {reason}.") from None
