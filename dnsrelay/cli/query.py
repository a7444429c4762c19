"""`dnsrelay query`: a DNS client that needs no relay."""

import argparse
import json
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from twisted.internet.defer import Deferred, gatherResults

from dnsrelay.addresses import parse_address
from dnsrelay.cli.client import find_relay
from dnsrelay.cli.common import Json, columns, parser_for
from dnsrelay.cli.lookup import look_up
from dnsrelay.cli.reactor import with_reactor
from dnsrelay.config import values
from dnsrelay.errors import UsageError, printable
from dnsrelay.lists.tables.addresses import local_addresses
from dnsrelay.lists.tables.table import Table
from dnsrelay.net.tls import TrustRoots
from dnsrelay.upstream.address import UpstreamAddress
from dnsrelay.upstream.builder import ForwarderBuilder, RouteSettings
from dnsrelay.upstream.defaults import PUBLIC, system_upstreams
from dnsrelay.wire import codes, names
from dnsrelay.wire.request import Request


def _arguments(words: Sequence[str]) -> argparse.Namespace:
    parser = parser_for(
        "query",
        "@192.168.1.1 www.example.com",
        "-t 2 -r 1 -mx @192.168.1.1 example.com",
        "@127.0.0.1 @tls://9.9.9.9#dns.quad9.net www.example.com",
    )
    parser.add_argument(
        "words",
        nargs="+",
        metavar="[@SERVER ...] NAME",
        help="The name to look up, and the servers to ask, each written as for --upstream. "
        "The default server is the system's first resolver.",
    )
    parser.add_argument(
        "-t", default="5", metavar="SECONDS", help="The timeout for each try. Default: 5."
    )
    parser.add_argument(
        "-r", default="3", metavar="RETRIES", help="The number of retries. Default: 3."
    )
    parser.add_argument("-p", default="53", metavar="PORT", help="The server's port. Default: 53.")
    kind = parser.add_mutually_exclusive_group()
    kind.add_argument(
        "--type", metavar="TYPE", help="The record type. Default: A, or PTR for an address."
    )
    for name in ("MX", "NS"):
        flag, help_text = f"-{name.lower()}", f"Ask for {name} records."
        kind.add_argument(flag, dest="type", action="store_const", const=name, help=help_text)
    parser.add_argument(
        "--ca-file", type=Path, metavar="FILE", help="The root certificates to trust, in PEM."
    )
    parser.add_argument(
        "--state-dir",
        type=Path,
        metavar="DIR",
        help="If no server is given, ask the relay that uses this state folder.",
    )
    given = parser.parse_intermixed_args(words)
    try:
        _interpret(given)
    except ValueError as error:
        parser.error(str(error))
    return given


def _interpret(given: argparse.Namespace) -> None:
    given.timeout = float(given.t) if given.t.replace(".", "", 1).isdecimal() else 0
    if not 0 < given.timeout <= 3600:
        raise ValueError(f"-t takes a number of seconds, not {given.t!r}")
    given.retries = values.number(0, 100)(given.r)
    servers = [word[1:] for word in given.words if word.startswith("@")]
    if not servers and given.state_dir:
        servers = [find_relay(given.state_dir).dns]
    servers = servers or [spec.host for spec in system_upstreams()[:1]]
    hosts = [word for word in given.words if not word.startswith("@")]
    if len(hosts) != 1 or not servers:
        raise ValueError("give one name, and each server with an @ before it")
    servers = ["127.0.0.1" if server == "localhost" else server for server in servers]
    given.servers = [UpstreamAddress.parse(server, values.port(given.p)) for server in servers]
    try:
        name, rdtype = parse_address(hosts[0]).reverse_pointer, "PTR"
    except ValueError:
        name, rdtype = "" if hosts[0] == "." else names.normalize(hosts[0]), "A"
    given.request = Request.ask(names.to_wire(name), codes.type_number(given.type or rdtype))


def query(words: Sequence[str]) -> int:
    """Return the exit code, which is 0 if every server returned records."""
    try:
        given = _arguments(words)
    except UsageError as error:
        print(f"ERROR\t{error}")
        return 2
    roots = TrustRoots(given.ca_file)

    async def ask_all(reactor: Any) -> list[Json]:
        plain = [spec for spec in given.servers if spec.address]
        builder = ForwarderBuilder(reactor, roots, partial(local_addresses, Table()))
        forwarder = builder.build(
            RouteSettings(given.servers), lambda: plain or system_upstreams() or PUBLIC
        )
        lookups = [
            look_up(reactor, upstream, given.request, given.timeout, given.retries)
            for upstream in forwarder.routes.upstreams
        ]
        return await gatherResults(map(Deferred.fromCoroutine, lookups))

    results = with_reactor(ask_all)
    name, rdtype = given.request.name or ".", codes.type_name(given.request.type)
    agree = len({_comparable(result) for result in results}) == 1
    if given.json:
        print(json.dumps({"name": name, "type": rdtype, "servers": results, "agree": agree}))
    else:
        print(f"Sending request for {name}")
        print(f"Server: {', '.join(result['server'] for result in results)}")
        print(f"Request type: {rdtype}\n")
        print(*(_lines(results[0]) if len(results) == 1 else _comparison(results)), sep="\n")
    return 0 if all(result["answer"] and not result["error"] for result in results) else 1


def _lines(result: Json) -> Iterator[str]:
    if result["seconds"] is not None:
        yield "Response received after {seconds:.3f} seconds ({retries} retries)".format(**result)
    authority = "auth" if result["authoritative"] else "nonauth"
    for section in ("answer", "additional"):
        if records := result[section]:
            yield f"***{section.title()} Section ({len(records)} records)***"
            for record in records:
                yield "\t".join([*_fields(record), str(record["ttl"]), authority])
    if result["error"]:
        yield f"ERROR\t{result['error']}"
    elif not result["answer"] or result["status"] == "NXDOMAIN":
        yield "NOTFOUND"


def _fields(record: Json) -> list[str]:
    kind, data = record["type"], printable(record["data"], 70_000)
    if kind == "MX":
        preference, _, host = data.partition(" ")
        return [kind, host.rstrip(".") or ".", preference]
    if kind in ("CNAME", "NS", "PTR"):
        return [kind, data.rstrip(".") or "."]
    return ["IP" if kind in ("A", "AAAA") else kind, data]


def _comparable(result: Json) -> tuple[str, frozenset[str]]:
    """Return an answer's status and records, without their TTLs and order."""
    records = frozenset(" ".join(_fields(record)) for record in result["answer"])
    return result["status"] or "ERROR", records


def _comparison(results: list[Json]) -> Iterator[str]:
    answers = list(map(_comparable, results))
    times = ["-" if r["seconds"] is None else f"{r['seconds']:.3f} s" for r in results]
    rows = [
        ["", *(result["server"] for result in results)],
        ["time", *times],
        ["status", *(status for status, _ in answers)],
    ]
    differences = ["the status"] if len({status for status, _ in answers}) > 1 else []
    for record in sorted(frozenset().union(*(records for _, records in answers))):
        marks = ["yes" if record in records else "-" for _, records in answers]
        rows.append([record, *marks])
        differences += [record] * ("-" in marks)
    yield from columns(rows)
    yield from (f"ERROR\t{r['server']}: {r['error']}" for r in results if r["error"])
    yield f"\nThey differ in: {', '.join(differences)}" if differences else "\nThey agree."
