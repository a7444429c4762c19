"""Answers per CPU-second, beside Unbound and dnsmasq, in alternating rounds."""

import argparse
import itertools
import random
import statistics
import subprocess
import time
import timeit
from collections import defaultdict
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import NamedTuple

import dns.rcode
import rig

QUIET = ("--quiet", "--history-days", "0")
MODEST_RATE = 5000
LATENCY_ROUNDS = 3
SERVERS = (*rig.SERVERS, "dnsmasq-best")
A, AAAA, HTTPS = 1, 28, 65


class Workload(NamedTuple):
    title: str
    queries: str  # the kind of queries, which is also the name of their file
    flags: tuple[str, ...] = QUIET
    blocked: int = 0  # the number of rules
    options: tuple[str, ...] = ()
    # dnsmasq slows down badly once a large cache is full. So it is also run with the size that
    # suits this one workload best: next to none, or one that never fills.
    best_records: int = 400_000


WORKLOADS = {
    "cached": Workload("cached", "cached"),
    "many": Workload("cached, 40,000 names", "many"),
    "defaults": Workload("cached, defaults", "cached", flags=()),
    "blocked": Workload("blocked", "blocked", blocked=1_000_000),
    "relayed": Workload("relayed", "new", best_records=150),
    "mix": Workload("mix, defaults", "mix", flags=(), blocked=100_000),
    "tcp": Workload("cached, TCP", "cached", options=("-m", "tcp")),
}


def mix(blocked: list[str], chance: random.Random) -> list[bytes]:
    """Zipf over 100,000 names, a tenth of them blocked. A tenth of the queries carry one of
    50 clients' cookies, and a twentieth have random letter case."""
    names = [blocked[n] if n % 10 == 7 else f"c{n}.example.org" for n in range(100_000)]
    zipf = list(itertools.accumulate(1 / rank for rank in range(1, len(names) + 1)))
    cookies = [chance.randbytes(8) for _ in range(50)]
    packets = []
    for name in chance.choices(names, cum_weights=zipf, k=1_500_000):
        rdtype, luck = chance.choice([A] * 11 + [AAAA] * 6 + [HTTPS] * 3), chance.random()
        if luck < 0.05:
            name = "".join(chance.choice([char, char.upper()]) for char in name)
        packets.append(rig.packet(name, rdtype, chance.choice(cookies) if luck > 0.9 else b""))
    return packets


def write_queries(kind: str, path: Path, blocked: list[str], chance: random.Random) -> None:
    if kind == "mix":
        packets = mix(blocked, chance)
    elif kind == "new":
        batch = chance.getrandbits(32)
        packets = [rig.packet(f"n{batch}-{number}.example.org") for number in range(150_000)]
    elif kind == "blocked":
        packets = list(map(rig.packet, chance.sample(blocked, 4000)))
    else:
        count = rig.CACHED_NAMES if kind == "many" else 4000
        packets = [rig.packet(f"c{number}.example.org") for number in range(count)]
    path.write_bytes(b"".join(packets))


def check_answers(server: rig.ServerProcess, load: rig.Load, kind: str, blocked: list[str]) -> None:
    expected = {"blocked": {"NXDOMAIN"}, "mix": {"NOERROR", "NXDOMAIN"}}.get(kind, {"NOERROR"})
    assert set(load.codes) == expected, load.codes
    for number in range(40):
        found = rig.addresses(rig.ask(server.port, f"c{number}.example.org"))
        assert found == (rig.FOUR_ADDRESSES if number % 2 else [rig.ADDRESS]), found
    for name in blocked[:: len(blocked) // 20 + 1]:
        assert rig.ask(server.port, name).rcode() == dns.rcode.NXDOMAIN, name


def measure(workload: Workload, given: argparse.Namespace) -> dict[str, dict[str, list[float]]]:
    chance = random.Random(5)
    blocked = rig.generated_names(workload.blocked)
    figures = {name: defaultdict(list) for name in given.servers}
    with rig.scratch() as folder, rig.nsd(folder) as upstream, ExitStack() as stack:
        queries = folder / workload.queries
        write_queries(workload.queries, queries, blocked, chance)
        servers = {}
        for name in given.servers:
            program, _, best = name.partition("-")
            records = workload.best_records if best else 10_000
            server = rig.start(program, folder, [upstream.port], blocked, workload.flags, records)
            servers[name] = stack.enter_context(server)

        def run(server: rig.ServerProcess, seconds: float, *options: object) -> rig.Load:
            if workload.queries == "new":
                write_queries("new", queries, blocked, chance)
            return rig.Load(
                server.port, queries, seconds, "-c", 4, *workload.options, *options
            ).wait()

        for server in servers.values():  # to fill the caches
            run(server, 8 * given.seconds, "-q", 100, "-n", 1)
        for _ in range(given.rounds):
            for name, server in servers.items():
                before = server.cpu_seconds()
                load = run(server, given.seconds, "-q", 200, "-t", 1)
                if name == "dnsrelay":
                    time.sleep(1.3)  # work that was put off, such as history, counts too
                figures[name]["cpu"].append(load.answered / (server.cpu_seconds() - before) / 1000)
                figures[name]["rate"].append(load.rate / 1000)
                figures[name]["lost"].append(100 * load.lost / load.sent)
                check_answers(server, load, workload.queries, blocked)
        for name, server in servers.items():
            figures[name]["memory"].append(server.megabytes())
        for _ in range(LATENCY_ROUNDS):
            for name, server in servers.items():
                load = run(server, 2, "-Q", MODEST_RATE, "-t", 1, "-v")
                figures[name]["p50"].append(load.milliseconds(0.5))
                figures[name]["p99"].append(load.milliseconds(0.99))
                if name == "dnsrelay":
                    # Otherwise its history writes would share the core with the next server.
                    time.sleep(1.3)
    return figures


def idle() -> str:
    seconds = 20
    with rig.scratch() as folder, rig.nsd(folder) as up, rig.dnsrelay(folder, [up.port]) as relay:
        time.sleep(3)
        before = relay.wake_ups()
        time.sleep(seconds)
        rate, megabytes = (relay.wake_ups() - before) / seconds, relay.megabytes()
        status = [rig.find("dnsrelay"), "status", "--state-dir", folder / f"state-{relay.port}"]
        run = partial(subprocess.run, status, check=True, capture_output=True)
        times = [1000 * took for took in timeit.repeat(run, number=1, repeat=15)]
    return (
        f"Idle: {megabytes:.0f} MB, {rate:.1f} wake-ups a second. "
        f"dnsrelay status takes {rig.median_and_range(times)} ms."
    )


def plot(results: dict[str, dict[str, float]], path: Path) -> None:
    """Bars of thousands of answers per CPU-second, as SVG."""
    colours = {"dnsrelay": "#2563c9", "unbound": "#8a94a6", "dnsmasq": "#c9ced8"}
    colours["dnsmasq-best"] = colours["dnsmasq"]
    scale = 470 / max(value for row in results.values() for value in row.values())
    parts = ['<text x="160" y="22" font-weight="bold">Thousands of answers per CPU-second</text>']
    y = 38
    for title, row in results.items():
        parts.append(f'<text x="150" y="{y + 28}" text-anchor="end">{title}</text>')
        for name, value in row.items():
            width = round(value * scale)
            parts.append(
                f'<rect x="160" y="{y}" width="{width}" height="14" fill="{colours[name]}"/>'
            )
            parts.append(f'<text x="{166 + width}" y="{y + 11}">{value:.0f} {name}</text>')
            y += 16
        y += 12
    head = f'<svg xmlns="http://www.w3.org/2000/svg" width="740" height="{y}" font-size="12" '
    head += 'font-family="sans-serif"><rect width="100%" height="100%" fill="white"/>'
    path.write_text("\n".join([head, *parts, "</svg>\n"]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workloads", nargs="+", choices=WORKLOADS, default=list(WORKLOADS))
    parser.add_argument("--servers", nargs="+", choices=SERVERS, default=SERVERS)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=3, help="the length of each round")
    parser.add_argument("--plot", type=Path, help="write an SVG here")
    given = parser.parse_args()
    print(rig.hardware(), end="\n\n")
    rig.print_head(
        "workload", "server", "k/CPU-s", "k/s", "p50, ms", "p99, ms", "lost, %", "memory, MB"
    )
    medians: dict[str, dict[str, float]] = defaultdict(dict)
    for workload in map(WORKLOADS.get, given.workloads):
        for name, figures in measure(workload, given).items():
            medians[workload.title][name] = statistics.median(figures["cpu"])
            rig.print_row(
                workload.title,
                name,
                *(rig.median_and_range(figures[key]) for key in ("cpu", "rate")),
                *(f"{statistics.median(figures[key]):.2f}" for key in ("p50", "p99")),
                f"{max(figures['lost']):.2f}",
                f"{figures['memory'][0]:.0f}",
            )
    if given.plot:
        plot(medians, given.plot)
    if given.workloads == list(WORKLOADS):
        print(f"\n{idle()}")


if __name__ == "__main__":
    main()
