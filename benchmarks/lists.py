"""What a million rules cost: memory, start, reload and lookup. Add --ten for ten million."""

import signal
import statistics
import sys
import time
import timeit

import dns.rcode
import rig

from dnsrelay.lists.compiling.index import ListIndex
from dnsrelay.lists.compiling.indexstore import IndexStore

MILLION = 1_000_000
FLAGS = ["--quiet"]


def seconds_until_blocking(server: rig.ServerProcess, name: str) -> float:
    assert rig.ask(server.port, name).rcode() == dns.rcode.NXDOMAIN
    return time.monotonic() - server.began


def side_by_side(names: list[str]) -> None:
    rig.print_head("server", "added memory, MB", "first start, s", "restart, s")
    for name in rig.SERVERS:
        with rig.scratch() as folder, rig.nsd(folder) as upstream:
            with rig.start(name, folder, [upstream.port], flags=FLAGS) as server:
                bare = server.megabytes()
            starts, memory = [], []
            for _ in range(2):
                flags = [*FLAGS, "--state-dir", "kept"]
                with rig.start(name, folder, [upstream.port], names, flags) as server:
                    starts.append(f"{seconds_until_blocking(server, names[-1]):.1f}")
                    memory.append(server.megabytes() - bare)
            rig.print_row(name, f"{max(memory):.0f}", *starts)


def reload_under_load(names: list[str]) -> None:
    with rig.scratch() as folder, rig.nsd(folder) as upstream:
        queries = folder / "queries"
        queries.write_bytes(b"".join(map(rig.packet, names[::2000])))
        with rig.start("dnsrelay", folder, [upstream.port], names, FLAGS) as server:
            before = server.megabytes()
            load = rig.Load(server.port, queries, 30, "-Q", 1000, "-v")
            with (folder / "blocked.txt").open("a") as file:
                file.write("added.example.org\n")
            began = time.monotonic()
            while rig.ask(server.port, "added.example.org").rcode() != dns.rcode.NXDOMAIN:
                assert time.monotonic() < began + 60, "the edit did not take effect"
                time.sleep(0.1)
            took = time.monotonic() - began
            server.process.send_signal(signal.SIGHUP)
            load.wait()
            print(
                f"\nAn edit and a reload at 1,000 queries a second: in effect after {took:.0f} s, "
                f"longest wait {load.milliseconds(1):.0f} ms, "
                f"{load.sent - load.codes['NXDOMAIN']} of {load.sent} not blocked, "
                f"memory {server.megabytes() - before:+.0f} MB\n"
            )


def microseconds_each(index: ListIndex, names: list[str]) -> float:
    times = timeit.repeat(lambda: list(map(index.name_hits, names)), number=1)
    return statistics.median(times) / len(names) * 1e6


def growth(sizes: list[int]) -> None:
    rig.print_head("rules", "build, s", "lookup of a listed name, µs", "of another, µs")
    for size in sizes:
        names = rig.generated_names(size)
        data = "\n".join(names).encode()
        began = time.monotonic()
        index = IndexStore().index_of(data, "generated")
        built = time.monotonic() - began
        listed = names[:: size // 1000]
        others = [f"other{name.rpartition('.')[0]}x.com" for name in listed]
        costs = [microseconds_each(index, sample) for sample in (listed, others)]
        rig.print_row(f"{size:,}", f"{built:.1f}", *(f"{cost:.1f}" for cost in costs))


def main() -> None:
    print(rig.hardware(), end="\n\n")
    names = rig.generated_names(MILLION)
    side_by_side(names)
    reload_under_load(names)
    growth([1000, MILLION, 10 * MILLION] if "--ten" in sys.argv else [1000, MILLION])


if __name__ == "__main__":
    main()
