"""What large tables and lists take, with each process capped at 2 GB of address space."""

import resource

import rig

from dnsrelay import limits

CASES = [
    ("blocks", "--hosts", 500_000),
    ("addresses", "--hosts", 500_000),
    ("addresses", "--hosts", limits.RECORDS_IN_A_TABLE // 2),
    ("blocks", "--blacklist", limits.RULES_IN_A_LIST),
]


def line(kind: str, number: int) -> str:
    address = "0.0.0.0" if kind == "blocks" else ".".join(map(str, (2**28 + number).to_bytes(4)))
    return f"{address} h{number * 2654435761 % 2**40:x}.site{number % 9973}.org\n"


def main() -> None:
    print(rig.hardware(), end="\n\n")
    resource.setrlimit(resource.RLIMIT_AS, (2 * 1024**3,) * 2)
    rig.print_head("file", "lines", "memory, MB", "compiler's peak, MB")
    for kind, flag, count in CASES:
        with rig.scratch() as folder:
            with (folder / "file.txt").open("w") as file:
                file.writelines(line(kind, number) for number in range(count))
            with rig.dnsrelay(folder, [rig.unused_port()], flag, "file.txt") as relay:
                reply = rig.ask(relay.port, line(kind, count - 1).split()[1])
                assert reply.rcode() == (3 if kind == "blocks" else 0)
                memory = relay.megabytes()
            peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
            rig.print_row(f"{flag} of {kind}", f"{count:,}", round(memory), round(peak))


if __name__ == "__main__":
    main()
