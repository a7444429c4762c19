"""Validated answers per CPU-second, beside a validating Unbound, in alternating rounds."""

import subprocess
from collections import defaultdict
from pathlib import Path

import dns.flags
import dns.message
import dns.query
import rig

ROUNDS = 5
NAMES_IN_A_ROUND = 6000
QUIET = ("--quiet", "--history-days", "0")


def sign_zone(folder: Path) -> Path:
    """Write root.zone.signed, with a signature for each name. Return its trust anchor's file."""
    records = ["$TTL 3600", ". SOA ns.example.org. root.example.org. 1 2 3 4 3600"]
    records += [f"s{n}.example.org. A {rig.ADDRESS}" for n in range(ROUNDS * NAMES_IN_A_ROUND)]
    (folder / "root.zone").write_text("\n".join(records) + "\n")
    keygen = [rig.find("ldns-keygen"), "-k", "-a", "ECDSAP256SHA256", "."]
    key = subprocess.check_output(keygen, cwd=folder, text=True).strip()
    subprocess.run([rig.find("ldns-signzone"), "root.zone", key], cwd=folder, check=True)
    return folder / f"{key}.ds"


def is_secure(server: rig.ServerProcess, name: str) -> bool:
    query = dns.message.make_query(name, "A", flags=dns.flags.RD | dns.flags.AD)
    return bool(dns.query.udp(query, "127.0.0.1", 2, server.port).flags & dns.flags.AD)


def rate(server: rig.ServerProcess, queries: Path, seconds: int, *options: object) -> float:
    before = server.cpu_seconds()
    load = rig.Load(server.port, queries, seconds, "-c", 4, "-q", 100, *options).wait()
    assert set(load.codes) == {"NOERROR"}, load.codes
    return load.answered / (server.cpu_seconds() - before) / 1000


def measure(
    servers: dict[str, rig.ServerProcess], queries: Path
) -> dict[tuple[str, str], list[float]]:
    figures = defaultdict(list)
    for first in range(0, ROUNDS * NAMES_IN_A_ROUND, NAMES_IN_A_ROUND):
        names = [f"s{n}.example.org" for n in range(first, first + NAMES_IN_A_ROUND)]
        queries.write_bytes(b"".join(map(rig.packet, names)))
        for title, server in servers.items():
            figures["new names", title].append(rate(server, queries, 60, "-n", 1))
            figures["repeats", title].append(rate(server, queries, 2))
            assert is_secure(server, names[0]) == ("validating" in title)
    return figures


def main() -> None:
    print(rig.hardware(), end="\n\n")
    with rig.scratch() as folder:
        anchor = sign_zone(folder)
        validating = ("--dnssec", "--trust-anchor", anchor)
        with (
            rig.nsd_serving(folder, "root.zone.signed") as up,
            rig.dnsrelay(folder, [up.port], *QUIET, *validating) as relay,
            rig.dnsrelay(folder, [up.port], *QUIET) as plain,
            rig.unbound(folder, [up.port], anchor=anchor) as unbound,
        ):
            servers = {"dnsrelay, validating": relay, "unbound, validating": unbound}
            figures = measure(servers | {"dnsrelay": plain}, folder / "queries")
    rig.print_head("workload", "server", "k/CPU-s")
    for (workload, title), rates in sorted(figures.items()):
        rig.print_row(workload, title, rig.median_and_range(rates, 1))


if __name__ == "__main__":
    main()
