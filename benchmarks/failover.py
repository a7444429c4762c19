"""Kill the upstream in use under load, and count what clients lose. Then time smaller faults."""

import signal
import socketserver
import statistics
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import dns.message
import rig

RATE, SECONDS = 500, 10
# A killed process leaves a closed port, which the kernel reports. A stopped one is just silent.
DEATHS = {"killed": signal.SIGKILL, "silent": signal.SIGSTOP}


def cpu_of_group(server: rig.ServerProcess) -> int:
    """Return the CPU time of all of nsd's processes, because a child process does the answering."""
    total = 0
    pids = [server.process.pid]
    for pid in pids:
        with open(f"/proc/{pid}/task/{pid}/children") as children:
            pids += map(int, children.read().split())
        with open(f"/proc/{pid}/schedstat") as stat:
            total += int(stat.read().split()[0])
    return total


def measure(name: str, death: int) -> rig.Load:
    with rig.scratch() as folder, rig.nsd(folder) as first, rig.nsd(folder) as second:
        queries = folder / "queries"
        queries.write_bytes(b"".join(rig.packet(f"n{n}.example.org") for n in range(RATE * 20)))
        with rig.start(name, folder, [first.port, second.port], flags=["--quiet"]) as server:
            load = rig.Load(server.port, queries, SECONDS, "-Q", RATE, "-q", 3000, "-v")
            time.sleep(2.5)
            before = {upstream: cpu_of_group(upstream) for upstream in (first, second)}
            time.sleep(0.5)
            busiest = max(before, key=lambda upstream: cpu_of_group(upstream) - before[upstream])
            busiest.kill(death)
            load.wait()
            busiest.kill()
            return load


class Flaky(socketserver.ThreadingUDPServer):
    """An upstream that can drop queries or delay its answers."""

    daemon_threads = True

    def __init__(self) -> None:
        self.port = rig.unused_port()
        super().__init__(("127.0.0.1", self.port), socketserver.BaseRequestHandler)
        self.to_lose = 0
        self.held_until = 0.0
        self.latest = 0.0  # when it last got a query
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def finish_request(self, request: Any, client: Any) -> None:
        self.latest = time.monotonic()
        if self.to_lose:
            self.to_lose -= 1
            return
        time.sleep(max(self.held_until - self.latest, 0))
        reply = dns.message.make_response(dns.message.from_wire(request[0]))
        request[1].sendto(reply.to_wire(), client)

    def server_close(self) -> None:
        self.shutdown()
        super().server_close()


def small_fault(outage: bool) -> float:
    """Time, in ms, a query whose packet is lost: with one upstream, or with two after an outage."""
    with rig.scratch() as folder, Flaky() as first, Flaky() as second:
        ports = [first.port, second.port] if outage else [first.port]
        with rig.start("dnsrelay", folder, ports) as server:
            for number in range(10):
                rig.ask(server.port, f"warm{number}.example.org")
            if outage:
                first.held_until = second.held_until = time.monotonic() + 3
                with ThreadPoolExecutor(20) as pool:
                    for number in range(20):
                        pool.submit(rig.ask, server.port, f"held{number}.example.org", timeout=6)
                time.sleep(0.2)
                rig.ask(server.port, "which.example.org")
            max(first, second, key=lambda upstream: upstream.latest).to_lose = 1
            began = time.monotonic()
            rig.ask(server.port, "lost.example.org", timeout=6)
            return (time.monotonic() - began) * 1000


def small_faults() -> None:
    rig.print_head("fault", "median delay of 5, ms")
    for fault, outage in [("one lost packet", False), ("failover after a 3 s outage", True)]:
        rig.print_row(fault, f"{statistics.median(small_fault(outage) for _ in range(5)):.0f}")


def main() -> None:
    print(f"{RATE} new names a second for {SECONDS} s; the upstream in use dies after 3 s.")
    print(rig.hardware(), end="\n\n")
    rig.print_head("upstream", "server", "queries", "lost or failed", "worst delay, ms")
    for fate, death in DEATHS.items():
        for name in rig.SERVERS:
            load = measure(name, death)
            bad = load.sent - load.codes.get("NOERROR", 0)
            rig.print_row(fate, name, load.sent, bad, f"{load.milliseconds(1):.0f}")
    print()
    small_faults()


if __name__ == "__main__":
    main()
