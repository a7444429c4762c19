"""Half an hour of mixed load, with reloads, edits and upstream outages. Exits 1 on any fault.

python benchmarks/soak.py [MINUTES]
"""

import random
import signal
import sys
import time
from collections import Counter

import dns.exception
import dns.message
import dns.query
import rig

RATE = 3000
CYCLE_SECONDS = 30  # each has an edit, a reload, and an outage of one upstream or both


def load_queries(blocked: list[str], count: int) -> bytes:
    chance = random.Random(3)
    kinds = [
        lambda: f"c{chance.randrange(4000)}.example.org",
        lambda: chance.choice(blocked),
        lambda: f"n{chance.getrandbits(40)}.example.org",
    ]
    return b"".join(rig.packet(kind()) for kind in chance.choices(kinds, [70, 15, 15], k=count))


def judge(port: int, blocked: list[str], chance: random.Random) -> tuple[str, str]:
    """Send one query whose answer is known. Return the verdict and the question."""
    name, code, addresses = chance.choice(
        [
            (f"c{2 * chance.randrange(2000) + 1}.example.org", 0, rig.FOUR_ADDRESSES),
            (f"n{chance.getrandbits(40)}.example.org", 0, [rig.ADDRESS]),
            (f"www.{chance.choice(blocked)}", 3, []),
            ("nas.example.org", 0, ["10.0.0.1"]),
        ]
    )
    send = chance.choice([dns.query.udp, dns.query.tcp])
    question = f"{name} over {send.__name__}"
    try:
        reply = send(dns.message.make_query(name, "A"), "127.0.0.1", 0.5, port)
    except dns.exception.Timeout:
        return "late", question
    if reply.rcode() == 2:
        return "failed", question
    is_right = (reply.rcode(), rig.addresses(reply)) == (code, addresses)
    return "right" if is_right else "wrong", question


def main() -> int:
    seconds = round(60 * float(sys.argv[1])) if len(sys.argv) > 1 else 1800
    blocked, chance = rig.generated_names(50_000), random.Random(4)
    verdicts: Counter[tuple[str, bool]] = Counter()
    samples, faults = [], []
    print(rig.hardware(), end="\n\n")
    with (
        rig.scratch() as folder,
        rig.nsd(folder, ttl=60) as first,
        rig.nsd(folder, ttl=60) as second,
    ):
        (folder / "queries").write_bytes(load_queries(blocked[:5000], RATE * seconds))
        (folder / "table.txt").write_text("10.0.0.1 nas.example.org\n")
        flags = ["--hosts", "table.txt", "--cache-size", 20_000]
        with rig.start("dnsrelay", folder, [first.port, second.port], blocked, flags) as relay:
            load = rig.Load(relay.port, folder / "queries", seconds, "-Q", RATE, "-q", 20_000)

            def watch(duration: float, all_down: bool = False) -> None:
                end = time.monotonic() + duration
                while time.monotonic() < end:
                    verdict, question = judge(relay.port, blocked, chance)
                    verdicts[verdict, all_down] += 1
                    if verdict == "wrong" or (verdict != "right" and not all_down):
                        faults.append(f"{time.strftime('%X')} {verdict}: {question}")
                    time.sleep(0.02)

            rig.print_head("seconds", "memory, MB", "descriptors")
            for cycle in range(seconds // CYCLE_SECONDS):
                with (folder / "blocked.txt").open("a") as file:
                    file.write(f"added-{cycle}.example.net\n")
                watch(5)
                relay.process.send_signal(signal.SIGHUP)
                watch(3)
                victims = [[first], [second], [first, second]][cycle % 3]
                for upstream in victims:
                    upstream.kill(signal.SIGSTOP)
                watch(6, all_down=len(victims) == 2)
                for upstream in victims:
                    upstream.kill(signal.SIGCONT)
                watch(3, all_down=len(victims) == 2)
                watch(12)
                samples.append((relay.megabytes(), relay.descriptors()))
                rig.print_row(
                    round(time.monotonic() - relay.began), round(samples[-1][0]), samples[-1][1]
                )
            load.wait()
        tracebacks = relay.log.read_text().count("Traceback")

    wrong = verdicts["wrong", False] + verdicts["wrong", True]
    missed = verdicts["late", False] + verdicts["failed", False]
    print(f"\nLoad: {load.sent:,} queries, {load.lost} lost, {load.codes}")
    print(f"Checked: {verdicts.total():,}; wrong: {wrong}; tracebacks: {tracebacks}")
    print(f"Failed or over 0.5 s while an upstream was up: {missed}")
    for fault in faults:
        print(f"  {fault}")
    middle, late = samples[len(samples) // 3 : 2 * len(samples) // 3], samples[-len(samples) // 3 :]
    growth = [max(s[i] for s in late) - max(s[i] for s in middle or late) for i in (0, 1)]
    print(f"From the middle third to the last: {growth[0]:+.0f} MB, {growth[1]:+d} descriptors")
    return int(bool(wrong or missed or tracebacks or growth[0] > 10 or growth[1] > 10))


if __name__ == "__main__":
    sys.exit(main())
