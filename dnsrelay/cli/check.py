"""`dnsrelay check`."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from tqdm import tqdm

from dnsrelay.cli.common import Json, parser_for, report
from dnsrelay.cli.reactor import with_reactor
from dnsrelay.config import flags
from dnsrelay.config.derived import upstream_settings
from dnsrelay.config.load import load_settings
from dnsrelay.config.network import NetworkState, detect_network
from dnsrelay.config.settings import Settings
from dnsrelay.errors import UserError, counted, printable
from dnsrelay.lists.compiler import compile_list
from dnsrelay.lists.hostsfile import local_addresses
from dnsrelay.lists.index import ListIndex
from dnsrelay.lists.subscriptions import checked_list, shown
from dnsrelay.lists.table import Table, TableFile, read_table
from dnsrelay.lists.text import Report
from dnsrelay.lists.watching import describe
from dnsrelay.net.dialer import Dialer
from dnsrelay.net.download import Downloader
from dnsrelay.net.finder import AddressFinder
from dnsrelay.net.tls import TrustRoots
from dnsrelay.server.certificate import Certificate
from dnsrelay.storage.userfiles import read_file
from dnsrelay.upstream.service import UpstreamService


def check(words: Sequence[str]) -> int:
    """Fails on whatever would stop the start, a list that cannot be fetched, or a bad table line.

    Lines skipped in a list do not fail it: published lists have many.
    """
    parser = parser_for("check", "", "--config relay.toml", "--blacklist new-list.txt")
    flags.add_settings(parser)
    given = parser.parse_args(words)
    result: Json = {"errors": [], "notes": [], "files": []}
    try:
        settings = load_settings(flags.given(given), Path.cwd())
        network = detect_network(settings)
        TrustRoots(settings.ca_file)
        if settings.cert:
            Certificate().load(settings.cert, settings.key or settings.cert)
        result["notes"] += settings.notes
        with_reactor(lambda reactor: _check_files(reactor, settings, network, result))
    except UserError as error:
        result["errors"].append(str(error))
    result["ok"] = not result["errors"]
    report(given, result, _lines)
    return 0 if result["ok"] else 1


async def _check_files(
    reactor: Any, settings: Settings, network: NetworkState, result: Json
) -> None:
    def note(name: str, kind: str, found: Report) -> None:
        result["files"].append({"name": name, "kind": kind, **dataclasses.asdict(found)})

    tables: list[TableFile] = []
    for path in settings.hosts:
        try:
            tables.append(read_table(read_file(path), printable(str(path))))
        except UserError as error:
            result["errors"].append(str(error))
    for table in tables:
        note(table.source, "table", table.report)
        if table.report.skipped:
            result["errors"].append(f"mend or remove the skipped lines of {table.source}")

    known_locally = partial(local_addresses, Table(tables))
    routes = upstream_settings(settings, network, TrustRoots(settings.ca_file))
    upstreams = UpstreamService(reactor, routes, known_locally)
    find = AddressFinder(reactor, upstreams.ask, known_locally)
    roots = TrustRoots(settings.ca_file, with_system=True)
    downloader = Downloader(reactor, Dialer(reactor, find, roots))
    for location in settings.sources.locations:
        name = shown(location) if isinstance(location, str) else printable(str(location))
        try:
            if isinstance(location, str):
                data = checked_list(await downloader.fetch(location, {}))
            else:
                data = read_file(location)
        except UserError as error:
            where = f"cannot fetch {name}: " if isinstance(location, str) else ""
            result["errors"].append(f"{where}{error}")
        else:
            note(name, "list", _compile(data, name))


def _compile(data: bytes, name: str) -> Report:
    def with_progress(lines: Iterable[tuple[int, str]]) -> Iterable[tuple[int, str]]:
        # Shown on a terminal only, and only once it has taken a moment.
        total = data.count(b"\n")
        return tqdm(lines, name[-30:], total, leave=False, unit=" lines", delay=0.3, disable=None)

    return ListIndex(compile_list(data, with_progress), name).report


def _lines(result: Json) -> Iterator[str]:
    for file in result["files"]:
        found = Report(file["rules"], file["skipped"], file["problems"])
        yield from describe(file["name"], found, "name" if file["kind"] == "table" else "rule")
        if file["skipped"] > len(file["problems"]):
            for reason, count in file["reasons"].items():
                yield f"  {counted(count, 'line')}: {reason}"
    yield from result["notes"]
    yield from (f"Error: {error}" for error in result["errors"])
    if result["ok"]:
        yield "No errors."
