"""What the benchmarks share: servers on loopback, and ways to measure them. Linux only.

The server under test runs on the first core; its upstream and its load run on the last.
"""

import os
import platform
import random
import re
import shutil
import socket
import statistics
import string
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import dns.exception
import dns.message
import dns.query

SERVER_CORE, LOAD_CORE = min(os.sched_getaffinity(0)), max(os.sched_getaffinity(0))
SERVERS = ("dnsrelay", "unbound", "dnsmasq")
ADDRESS = "192.0.2.1"
FOUR_ADDRESSES = [f"192.0.2.{number}" for number in range(11, 15)]
CACHED_NAMES = 40_000


def hardware() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    cpu = model[1] if model else platform.machine()
    return f"{cpu}, {os.cpu_count()} cores, Python {platform.python_version()}"


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="dnsrelay-benchmark-") as folder:
        yield Path(folder)


def unused_port() -> int:
    while True:
        port = random.SystemRandom().randrange(10_000, 16_000)
        with (
            suppress(OSError),
            socket.socket() as tcp,
            socket.socket(type=socket.SOCK_DGRAM) as udp,
        ):
            tcp.bind(("127.0.0.1", port))
            udp.bind(("127.0.0.1", port))
            return port


def find(program: str) -> str:
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
    return shutil.which(program, path=path) or sys.exit(
        f"{program} is missing: apt-get install nsd unbound dnsmasq-base dnsperf dnsdist ldnsutils"
    )


def ask(port: int, name: str, rdtype: str = "A", timeout: float = 2) -> dns.message.Message:
    return dns.query.udp(dns.message.make_query(name, rdtype), "127.0.0.1", timeout, port)


def addresses(reply: dns.message.Message) -> list[str]:
    return sorted(r.address for rrset in reply.answer if rrset.rdtype == 1 for r in rrset)


class ServerProcess:
    """A process that is stopped on leaving its `with` block."""

    def __init__(self, line: Sequence[object], port: int, folder: Path, core: int) -> None:
        self.port = port
        self.log = folder / f"{port}.log"
        self.began = time.monotonic()
        line = ["taskset", "-c", core, find(str(line[0])), *line[1:]]
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                list(map(str, line)), cwd=folder, stdout=log, stderr=log, start_new_session=True
            )

    def __enter__(self) -> "ServerProcess":
        while time.monotonic() < self.began + 300 and self.process.poll() is None:
            with suppress(dns.exception.Timeout):
                ask(self.port, "localhost", timeout=0.02)
                return self
        self.kill()
        sys.exit(f"The server did not start:\n{self.log.read_text()}")

    def __exit__(self, *failure: object) -> None:
        self.process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(20)
        self.kill()

    def kill(self, signal: int = 9) -> None:
        """Signal it with its children, which share its process group."""
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal)

    def cpu_seconds(self) -> float:
        """User and system time, with that of its threads and finished children."""
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return sum(map(int, fields[11:15])) / os.sysconf("SC_CLK_TCK")

    def megabytes(self) -> float:
        pages = Path(f"/proc/{self.process.pid}/statm").read_text().split()[1]
        return int(pages) * os.sysconf("SC_PAGE_SIZE") / 2**20

    def wake_ups(self) -> int:
        """How often any of its threads has gone to sleep."""
        statuses = Path(f"/proc/{self.process.pid}/task").glob("*/status")
        counts = (re.search(r"^voluntary\D+(\d+)", path.read_text(), re.M) for path in statuses)
        return sum(int(count[1]) for count in counts)

    def descriptors(self) -> int:
        return len(os.listdir(f"/proc/{self.process.pid}/fd"))


def nsd(folder: Path, port: int | None = None, ttl: int = 3600) -> ServerProcess:
    """An upstream for everything: c0 to c39999.example.org, and a wildcard for other names."""
    records = [f"$TTL {ttl}", f". SOA ns.example.org. root.example.org. 1 2 3 4 {ttl}"]
    for wildcard in ("*.", "*.example.org."):
        records += [f"{wildcard} {data}" for data in (f"A {ADDRESS}", "AAAA 2001:db8::1")]
    records.append("*.example.org. HTTPS 1 . alpn=h2")
    for number in range(1, CACHED_NAMES, 2):
        records.append(f"c{number}.example.org. CNAME t{number}.example.org.")
        records += [f"t{number}.example.org. A {address}" for address in FOUR_ADDRESSES]
    (folder / "root.zone").write_text("\n".join(records) + "\n")
    return nsd_serving(folder, "root.zone", port)


def nsd_serving(folder: Path, root_zone: str, port: int | None = None) -> ServerProcess:
    port = port or unused_port()
    unset = ["username", "database", "pidfile", "zonelistfile", "xfrdfile"]
    settings = [f"ip-address: 127.0.0.1@{port}", "rrl-ratelimit: 0", "rrl-whitelist-ratelimit: 0"]
    settings += [f'{name}: ""' for name in unset] + [f'zonesdir: "{folder}"']
    config = folder / f"nsd-{port}.conf"
    config.write_text(
        "server:\n" + "\n".join(settings) + "\nremote-control:\ncontrol-enable: no\n"
        f'zone:\nname: "."\nzonefile: {root_zone}\n'
    )
    return ServerProcess(["nsd", "-d", "-c", config], port, folder, LOAD_CORE)


def dnsrelay(folder: Path, upstreams: Sequence[int], *flags: object) -> ServerProcess:
    port = unused_port()
    line = ["twistd", "-n", "dnsrelay", "--port", port, "--state-dir", f"state-{port}", *flags]
    line += [f"--upstream=127.0.0.1:{upstream}" for upstream in upstreams]
    return ServerProcess(line, port, folder, SERVER_CORE)


def unbound(
    folder: Path,
    upstreams: Sequence[int],
    blocked: Sequence[str] = (),
    anchor: Path | None = None,
    more: Sequence[str] = (),
) -> ServerProcess:
    """One thread, caches large enough for every workload, and a validator only with `anchor`."""
    validation = [f'trust-anchor-file: "{anchor}"'] if anchor else ['module-config: "iterator"']
    port = unused_port()
    settings = [
        f"interface: 127.0.0.1@{port}",
        *(f'{name}: ""' for name in ("username", "chroot", "pidfile")),
        "use-syslog: no",
        "num-threads: 1",
        *validation,
        *more,
        "do-not-query-localhost: no",
        "msg-cache-size: 64m",
        "rrset-cache-size: 128m",
        "so-rcvbuf: 4m",
        "outgoing-range: 900",
        "num-queries-per-thread: 450",
        *(f'local-zone: "{name}." always_nxdomain' for name in blocked),
        'forward-zone:\nname: "."',
        *(f"forward-addr: 127.0.0.1@{upstream}" for upstream in upstreams),
    ]
    config = folder / f"unbound-{port}.conf"
    config.write_text("server:\n" + "\n".join(settings) + "\n")
    return ServerProcess(["unbound", "-d", "-c", config], port, folder, SERVER_CORE)


def dnsmasq(
    folder: Path,
    upstreams: Sequence[int],
    blocked: Sequence[str],
    records: int,
    more: Sequence[str] = (),
) -> ServerProcess:
    port = unused_port()
    settings = [
        f"port={port}",
        "listen-address=127.0.0.1",
        "bind-interfaces",
        "no-resolv",
        "no-hosts",
        "host-record=localhost,127.0.0.1",
        f"cache-size={records}",
        "dns-forward-max=1000",
        "pid-file=",
        *more,
        *(f"server=127.0.0.1#{upstream}" for upstream in upstreams),
        *(f"local=/{name}/" for name in blocked),
    ]
    config = folder / f"dnsmasq-{port}.conf"
    config.write_text("\n".join(settings) + "\n")
    return ServerProcess(["dnsmasq", "-k", "-C", config], port, folder, SERVER_CORE)


def start(
    server: str,
    folder: Path,
    upstreams: Sequence[int],
    blocked: Sequence[str] = (),
    flags: Sequence[object] = (),
    records: int = 10_000,
) -> ServerProcess:
    """`flags` are for dnsrelay. `records` is dnsmasq's cache; it warns above 10,000."""
    if server == "unbound":
        return unbound(folder, upstreams, blocked)
    if server == "dnsmasq":
        return dnsmasq(folder, upstreams, blocked, records)
    if blocked:
        (folder / "blocked.txt").write_text("\n".join(blocked) + "\n")
        flags = [*flags, "--blacklist", folder / "blocked.txt"]
    return dnsrelay(folder, upstreams, *flags)


def generated_names(count: int) -> list[str]:
    """Random labels, which a trie compresses less well than real names."""
    chance = random.Random(1)
    endings = ["com", "net", "info", "io", "co.uk", "ru", "xyz"]
    beginnings = ["", "", "", "ads.", "track.", "cdn.", "metrics."]
    return [
        chance.choice(beginnings)
        + "".join(chance.choices(string.ascii_lowercase, k=chance.randint(7, 14)))
        + f".{chance.choice(endings)}"
        for _ in range(count)
    ]


def packet(name: str, rdtype: int = 1, cookie: bytes = b"") -> bytes:
    """A query with EDNS, framed as dnsperf's binary input wants it."""
    labels = b"".join(bytes([len(label)]) + label for label in name.encode().split(b"."))
    option = b"\0\x0a\0\x08" + cookie if cookie else b""
    opt = b"\0\0\x29\x04\xd0\0\0\0\0" + len(option).to_bytes(2) + option
    wire = b"\0\0\1\0\0\1\0\0\0\0\0\1" + labels + b"\0" + rdtype.to_bytes(2) + b"\0\1" + opt
    return len(wire).to_bytes(2) + wire


class Load:
    """One bounded run of dnsperf. It starts immediately, and `wait` returns it with its figures."""

    def __init__(self, port: int, queries: Path, seconds: float, *options: object) -> None:
        line = ["taskset", "-c", LOAD_CORE, find("dnsperf"), "-s", "127.0.0.1", "-p", port]
        line += ["-B", "-d", queries, "-l", seconds, "-b", 2048, *options]
        self._output = queries.with_name(f"dnsperf-{port}.out")
        with self._output.open("w") as output:
            self._process = subprocess.Popen(list(map(str, line)), stdout=output, stderr=output)

    def wait(self) -> "Load":
        self._process.wait()
        text = self._output.read_text()

        def figure(label: str) -> float:
            return float(re.search(rf"{label}:\s+([\d.]+)", text)[1])

        self.sent = int(figure("Queries sent"))
        self.answered = int(figure("Queries completed"))
        self.lost = int(figure("Queries lost"))
        self.rate = figure("Queries per second")
        codes = re.findall(r"(\w+) (\d+) \(", re.search("Response codes:(.*)", text)[1])
        self.codes = {code: int(count) for code, count in codes}
        # With -v, one line for each query.
        self.delays = sorted(map(float, re.findall(r"^> [A-Z]{2,} .* ([\d.]+)$", text, re.M)))
        return self

    def milliseconds(self, share: float) -> float:
        return 1000 * self.delays[min(int(share * len(self.delays)), len(self.delays) - 1)]


def median_and_range(values: Sequence[float], digits: int = 0) -> str:
    low, middle, high = min(values), statistics.median(values), max(values)
    return f"{middle:.{digits}f} ({low:.{digits}f}-{high:.{digits}f})"


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_head(*cells: str) -> None:
    print_row(*cells)
    print_row(*["---"] * len(cells))
