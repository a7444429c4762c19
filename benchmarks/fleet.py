"""Two relays behind dnsdist, with the shipped config: kill one under load, and count the loss."""

import time
from pathlib import Path

import rig

RATE, SECONDS = 2000, 8
CONFIG = Path(__file__).parent.parent / "deploy" / "dnsdist.conf"


def measure(kill_after: float) -> rig.Load:
    flags = ["--quiet", "--trust-proxy", "127.0.0.1"]
    with (
        rig.scratch() as folder,
        rig.nsd(folder) as upstream,
        rig.dnsrelay(folder, [upstream.port], *flags) as first,
        rig.dnsrelay(folder, [upstream.port], *flags) as second,
    ):
        port = rig.unused_port()
        config = CONFIG.read_text()
        ports = {"0.0.0.0:53": port, "192.0.2.11:53": first.port, "192.0.2.12:53": second.port}
        for address, ours in ports.items():
            config = config.replace(address, f"127.0.0.1:{ours}")
        (folder / "dnsdist.conf").write_text(config)
        queries = folder / "queries"
        queries.write_bytes(b"".join(rig.packet(f"c{n}.example.org") for n in range(4000)))
        line = ["dnsdist", "--supervised", "--disable-syslog", "-C", "dnsdist.conf"]
        with rig.ServerProcess(line, port, folder, rig.LOAD_CORE):
            load = rig.Load(port, queries, SECONDS, "-Q", RATE, "-q", 5000, "-t", 2, "-v")
            time.sleep(kill_after)
            first.kill()
            return load.wait()


def main() -> None:
    print(f"{RATE} queries a second for {SECONDS} s, with no retries by the client.")
    print(rig.hardware(), end="\n\n")
    rig.print_head("killed after, s", "queries", "lost", "failed", "p99 of the rest, ms")
    for kill_after in (3.0, 3.25, 3.5, 3.75):  # at several points between two health checks
        load = measure(kill_after)
        failed = load.answered - load.codes["NOERROR"]
        rig.print_row(kill_after, load.sent, load.lost, failed, f"{load.milliseconds(0.99):.1f}")


if __name__ == "__main__":
    main()
