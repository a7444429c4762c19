"""The share of a home's queries that wait for the upstream. It takes 15 minutes of real time."""

import itertools
import random
import socket
import threading
import time
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import dns.flags
import dns.message
import dns.rrset
import rig

DELAY_SECONDS = 0.03
NAMES, RATE = 5000, 4
TTLS = [20] * 3 + [60] * 6 + [300] * 7 + [3600] * 4  # each name has one of these
EARLIER_QUERIES = 20_000  # these simulate the preceding hours
SETTLING_SECONDS, MEASURED_SECONDS = 300, 600


def serve_slowly(sock: socket.socket) -> None:
    while True:
        wire, peer = sock.recvfrom(4096)
        reply = dns.message.make_response(dns.message.from_wire(wire), recursion_available=True)
        name = reply.question[0].name
        ttl = TTLS[zlib.crc32(name.to_wire().lower()) % len(TTLS)]
        reply.answer.append(dns.rrset.from_text(name, ttl, "IN", "A", rig.ADDRESS))
        threading.Timer(DELAY_SECONDS, sock.sendto, [reply.to_wire(), peer]).start()


def waits(server: rig.ServerProcess, name: str) -> bool:
    query = dns.message.make_query(name, "A").to_wire()
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.settimeout(5)
        began = time.monotonic()
        sock.sendto(query, ("127.0.0.1", server.port))
        wire = sock.recv(4096)
        took = time.monotonic() - began
    assert rig.addresses(dns.message.from_wire(wire)) == [rig.ADDRESS]
    return took >= DELAY_SECONDS


def main() -> None:
    chance = random.Random(6)
    zipf = list(itertools.accumulate(1 / rank for rank in range(1, NAMES + 1)))

    def names(count: int) -> list[str]:
        ranks = chance.choices(range(NAMES), cum_weights=zipf, k=count)
        return [f"n{rank}.example.org" for rank in ranks]

    sock = socket.socket(type=socket.SOCK_DGRAM)
    sock.bind(("127.0.0.1", 0))
    threading.Thread(target=serve_slowly, args=[sock], daemon=True).start()
    upstreams = [sock.getsockname()[1]]
    renewing = ["prefetch: yes", "serve-expired: yes"]
    with rig.scratch() as folder, ExitStack() as stack, ThreadPoolExecutor(32) as pool:
        started = {
            "dnsrelay": rig.dnsrelay(folder, upstreams),
            "dnsrelay, --stale-wait 0": rig.dnsrelay(folder, upstreams, "--stale-wait", 0),
            "unbound": rig.unbound(folder, upstreams),
            "unbound, prefetch and serve-expired": rig.unbound(folder, upstreams, more=renewing),
            "dnsmasq": rig.dnsmasq(folder, upstreams, [], 10_000),
            "dnsmasq, use-stale-cache": rig.dnsmasq(
                folder, upstreams, [], 10_000, ["use-stale-cache"]
            ),
        }
        servers = [stack.enter_context(server) for server in started.values()]
        earlier = itertools.product(set(names(EARLIER_QUERIES)), servers)
        list(pool.map(lambda pair: waits(pair[1], pair[0]), earlier))

        rounds = []
        for name in names(RATE * (SETTLING_SECONDS + MEASURED_SECONDS)):
            rounds.append([pool.submit(waits, server, name) for server in servers])
            time.sleep(chance.expovariate(RATE))
        measured = [[one.result() for one in row] for row in rounds[RATE * SETTLING_SECONDS :]]

    print(f"{len(measured):,} queries. {rig.hardware()}", end="\n\n")
    rig.print_head("server", "queries that wait, %")
    for title, column in zip(started, zip(*measured, strict=True), strict=True):
        rig.print_row(title, f"{100 * sum(column) / len(column):.1f}")


if __name__ == "__main__":
    main()
