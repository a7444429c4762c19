"""How long the dashboard's calls and a preview take on a million rows of history."""

import argparse
import gzip
import itertools
import random
import time
from pathlib import Path

import rig

from dnsrelay.cli.client import ApiClient
from dnsrelay.history.database import History

ROWS, NAMES, CLIENTS, DAYS = 1_000_000, 50_000, 25, 7
OUTCOMES = {"cached": 55, "relayed": 28, "blocked": 15, "local": 2}


def fill(path: Path, names: list[str]) -> None:
    chance = random.Random(2)
    zipf = list(itertools.accumulate(1 / rank for rank in range(1, len(names) + 1)))
    history = History(path, DAYS)
    began = int(time.time()) - DAYS * 86400 + 3600
    clients = [f"192.168.1.{number}" for number in range(CLIENTS)]
    batches = 2000
    for batch in range(batches):
        asked = chance.choices(names, cum_weights=zipf, k=ROWS // batches)
        outcomes = chance.choices(list(OUTCOMES), OUTCOMES.values(), k=len(asked))
        rows = [
            (chance.choice(clients), name, "A", outcome, rig.ADDRESS, "", 1.5, 1, "", "")
            for name, outcome in zip(asked, outcomes, strict=True)
        ]
        history.add(began + batch * (DAYS * 86400 - 3600) // batches, rows)
    history.update_daily_totals()  # as a running relay does every few minutes
    history.database.close()


def main() -> None:
    print(f"{ROWS:,} rows, {NAMES:,} names, {CLIENTS} clients; the relay on one core.")
    print(rig.hardware(), end="\n\n")
    names = rig.generated_names(NAMES + 40_000)
    candidate = gzip.compress("\n".join(names[100:NAMES:25] + names[NAMES:]).encode())
    calls = {
        "chart and rankings, 24 hours": ("GET", "overview", {"hours": 24}),
        "chart and rankings, 7 days": ("GET", "overview", {"hours": 168}),
        "query log": ("GET", "queries"),
        "search that finds nothing": ("GET", "queries", {"name": "absent.example"}),
        "preview of 42,000 rules": ("POST", "preview", {}, candidate),
    }
    with rig.scratch() as folder, rig.nsd(folder) as upstream:
        state = folder / "state"
        state.mkdir()
        fill(state / "history.db", names[:NAMES])
        with rig.dnsrelay(folder, [upstream.port], "--state-dir", state):
            client = ApiClient(argparse.Namespace(state_dir=state, config=None))
            rig.print_head("call", "seconds")
            for title, call in calls.items():
                times = []
                for _ in range(5):
                    began = time.monotonic()
                    client.call(*call)
                    times.append(time.monotonic() - began)
                rig.print_row(title, rig.median_and_range(times, 2))


if __name__ == "__main__":
    main()
