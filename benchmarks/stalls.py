"""The longest that each action delays a query, with 2,000 devices, 50 groups and 10,000 rules."""

import http.client
import json
import multiprocessing
import os
import socket
import sys
import time
from collections.abc import Callable
from pathlib import Path
from urllib.parse import urlsplit

import rig

from dnsrelay.policy.commandrule import Action, CommandRule
from dnsrelay.policy.rulefile import write_rules

DEVICES, GROUPS, RULES, LIST_NAMES = 2000, 50, 10_000, 100_000
RUNS = 5
QUERIES_PER_SECOND = 500
SETTLING_SECONDS = 1.2  # some of an action's work comes after its reply


def address(device: int) -> str:
    return f"127.1.{device // 250}.{device % 250 + 1}"


def mac(device: int) -> str:
    return f"02:00:00:00:{device // 256:02x}:{device % 256:02x}"


def write_leases(folder: Path, version: int) -> None:
    lines = [f"0 {mac(n)} {address(n)} host{n}-{version} *\n" for n in range(DEVICES)]
    (folder / "leases").write_text("".join(lines))


def write_home(folder: Path, state: Path) -> None:
    """Of the rules, 80% are for everyone, 10% for a group and 10% for a device."""
    names = rig.generated_names(RULES + LIST_NAMES)
    (folder / "ads.txt").write_text("\n".join(names[RULES:]) + "\n")
    (folder / "games.txt").write_text("games.example\n")
    (folder / "dnsrelay.txt").write_text("192.168.1.10 nas.home.arpa\n")
    write_leases(folder, 0)
    lines = ['hosts = "dnsrelay.txt"', 'blacklist = ["ads.txt"]', 'leases = ["leases"]']
    for n in range(DEVICES):
        lines += [f"[device.device{n}]", f'ids = ["{mac(n)}", "{address(n)}"]']
    for n in range(GROUPS):
        members = [f"device{member}" for member in range(n, DEVICES, GROUPS)]
        lines += [f"[group.group{n}]", f"clients = {json.dumps(members)}"]
        lines += ['blacklist = ["games.txt"]', 'schedule = ["mon-fri 21:00-07:00"]']
    (folder / "dnsrelay.toml").write_text("\n".join(lines) + "\n")
    scopes = [{}] * 8
    rules = []
    for n, name in enumerate(names[:RULES]):
        own = [{"group": f"group{n // 10 % GROUPS}"}, {"client": f"device{n // 10}"}]
        rules.append(CommandRule(Action.BLOCK, name, stamp=n + 1, **[*scopes, *own][n % 10]))
    state.mkdir(mode=0o700)
    write_rules(state / "rules.db", rules)


def keep_asking(port: int, slowest: "multiprocessing.Value") -> None:
    """One query after another, from each device in turn. Half of the names are not cached."""
    os.sched_setaffinity(0, {rig.LOAD_CORE})
    for n in range(QUERIES_PER_SECOND * 3600):
        name = f"new{n}.example.org" if n % 2 else f"c{n % 100}.example.org"
        with socket.socket(type=socket.SOCK_DGRAM) as sock:
            sock.bind((address(n * 7 % DEVICES), 0))
            sock.settimeout(30)
            began = time.monotonic()
            sock.sendto(rig.packet(name)[2:], ("127.0.0.1", port))
            sock.recv(4096)
            slowest.value = max(slowest.value, time.monotonic() - began)
        time.sleep(1 / QUERIES_PER_SECOND)


def actions(folder: Path, state: Path) -> dict[str, Callable[[int], object]]:
    web = urlsplit(json.loads((state / "relay.json").read_text())["web"]).netloc
    headers = {"Authorization": f"Bearer {(state / 'token').read_text()}"}

    def api(method: str, route: str, **values: object) -> None:
        connection = http.client.HTTPConnection(web, timeout=120)
        connection.request(method, route, json.dumps(values), headers)
        response = connection.getresponse()
        body = response.read()
        assert response.status == 200, body

    def edit_list(n: int) -> None:
        with (folder / "ads.txt").open("a") as file:
            file.write(f"ads{n}.example\n")
        time.sleep(4)

    def change_leases(n: int) -> None:
        write_leases(folder, n + 1)
        time.sleep(2)

    def block_and_unblock(n: int) -> None:
        api("POST", "/api/rules", action="block", name="games.example")
        api("DELETE", "/api/rules", rule="games.example")

    def remove_and_undo(n: int) -> None:
        api("DELETE", "/api/groups", name=f"group{n + 20}")
        api("POST", "/api/revert")

    def show(*routes: str) -> Callable[[int], object]:
        return lambda n: [api("GET", route) for route in routes]

    return {
        "nothing": lambda n: None,
        "block a name, and unblock it": block_and_unblock,
        "pause and resume": lambda n: [api("POST", f"/api/{x}") for x in ("pause", "resume")],
        "rename a device": lambda n: api(
            "PUT", "/api/devices", name=f"renamed{n}", old_name=f"device{n}"
        ),
        "rename a group": lambda n: api(
            "PUT", "/api/groups", name=f"renamed{n}", old_name=f"group{n}"
        ),
        "remove a group, and undo": remove_and_undo,
        "add a record": lambda n: api("POST", "/api/records", name=f"r{n}.lan", value="10.0.0.1"),
        "change a setting": lambda n: api("PATCH", "/api/settings", safe_search=n % 2 == 0),
        "every lease changes": change_leases,
        "a list file changes": edit_list,
        "reload": lambda n: api("POST", "/api/reload"),
        "flush one name": lambda n: api("POST", "/api/flush", name="c1.example.org"),
        "flush the cache": lambda n: api("POST", "/api/flush"),
        "status and metrics": show("/api/status", "/metrics"),
        "list the devices": show("/api/devices"),
        "list the rules": show("/api/rules"),
        "settings and lists": show("/api/settings", "/api/lists", "/api/records"),
        "history": show("/api/overview", "/api/queries"),
        "why": show("/api/why?name=c2.example.org"),
        "backup": show("/api/backup"),
        "doctor": lambda n: api("POST", "/api/doctor"),
    }


def main(wanted: list[str]) -> None:
    """Run the actions whose titles contain one of the command's arguments."""
    slowest = multiprocessing.Value("d")
    with rig.scratch() as folder, rig.nsd(folder) as upstream:
        state = folder / "state"
        write_home(folder, state)
        with rig.dnsrelay(folder, [upstream.port], "--state-dir", state) as relay:
            asker = multiprocessing.Process(target=keep_asking, args=(relay.port, slowest))
            asker.start()
            try:
                time.sleep(10)  # until every device has asked
                print(f"{rig.hardware()}. Memory: {relay.megabytes():.0f} MB", end="\n\n")
                rig.print_head("action", "slowest query, ms")
                for title, act in actions(folder, state).items():
                    if wanted and not any(word in title for word in wanted):
                        continue
                    delays = []
                    for run in range(RUNS):
                        slowest.value = 0
                        act(run)
                        time.sleep(SETTLING_SECONDS)
                        assert asker.is_alive(), "a query got no answer"
                        delays.append(1000 * slowest.value)
                    rig.print_row(title, rig.median_and_range(delays))
                print(f"\nMemory at the end: {relay.megabytes():.0f} MB")
            finally:
                asker.terminate()


if __name__ == "__main__":
    main(sys.argv[1:])
