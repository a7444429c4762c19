"""Kill the upstream in use under load, and count what clients lose."""

import signal
import time

import rig

RATE, SECONDS = 500, 10
# A killed process leaves a closed port, which the kernel reports. A stopped one is just silent.
DEATHS = {"killed": signal.SIGKILL, "silent": signal.SIGSTOP}


def cpu_of_group(server: rig.Server) -> int:
    """nsd answers in a child process; this is the time of all its processes on a core."""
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


def main() -> None:
    print(f"{RATE} new names a second for {SECONDS} s; the upstream in use dies after 3 s.")
    print(rig.hardware(), end="\n\n")
    rig.print_head("upstream", "server", "queries", "lost or failed", "worst delay, ms")
    for fate, death in DEATHS.items():
        for name in rig.SERVERS:
            load = measure(name, death)
            bad = load.sent - load.codes.get("NOERROR", 0)
            rig.print_row(fate, name, load.sent, bad, f"{load.milliseconds(1):.0f}")


if __name__ == "__main__":
    main()
