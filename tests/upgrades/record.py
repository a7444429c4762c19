"""Record what a release stores and offers, from invented data, for later code to be held to.

Run it with the Python of a clone of that release, set up with `scripts/setup dev`:

    PYTHONPATH=tests RELEASE/.venv/bin/python tests/upgrades/record.py tests/upgrades/VERSION

The folder must hold the settings already. They are replaced with what the dashboard's API makes of
them. 0.1.0 was recorded with commit b18df8c, and 0.2.0 with dea6010.
"""

import json
import shutil
import sys
import tempfile
import time
from pathlib import Path

from support import surface
from support.machine import wait_for
from support.messages import SOA, response
from support.peers import ScriptedServer
from support.process import RelayProcess
from support.redis import Redis
from support.website import page, website

# As in the settings. The saved cache and the subscription's copy are tied to these ports.
UPSTREAM_PORT, WEBSITE_PORT = 9953, 9980
TEN_YEARS = 3650 * 86400
EDITS = [
    ("PUT", "devices", {"name": "tablet", "ids": ["02:00:00:00:00:21", "127.0.0.21"]}),
    ("PUT", "devices", {"name": "Zoë's phone", "ids": ["127.0.0.22"], "groups": ["kids"]}),
    (
        "PUT",
        "groups",
        {
            "name": "bedtime-tablet",
            "clients": ["tablet"],
            "blacklist": ["catalog:everything"],
            "schedule": ["sun-thu 21:00-07:00"],
            "strict": True,
        },
    ),
    ("POST", "records", {"name": "printer.home.arpa", "value": "10.0.0.9"}),
    ("PATCH", "settings", {"safe_search": True}),
]
COMMANDS = [
    "block everyone.example",
    "allow ok.ads.example.org",
    "block device.example --client 127.0.0.3",
    "block network.example --client 10.1.0.0/16",
    "block group.example --group kids",
    "block dated.example --until 2099-01-31",
    "block removed.example",
    "remove removed.example",
    "pause --client 10.0.0.4 --until 2099-01-31",
    "block named.example --client tablet",
    "block mac.example --client 02:00:00:00:00:21",
    "block replaced.example",
    "allow replaced.example",
    "flush flushed.example",
]
QUESTIONS = [
    ("www.example.org", "A"),
    ("www.example.org", "A"),
    ("shop.example.org", "A"),
    ("gone.example.org", "A"),
    ("nas.home.arpa", "AAAA"),
    ("ads.example.org", "A"),
]


def answer(question):
    label = question.question[0].name[0]
    if label == b"gone":
        return response(question, rcode="NXDOMAIN", authority=[SOA])
    if label == b"shop":
        target = "cdn.example.net."
        return response(question, f"@ {TEN_YEARS} CNAME {target}", f"{target} 86400 A 192.0.2.2")
    return response(question, f"@ {TEN_YEARS} A 192.0.2.1")


def record_state(relay, redis, into):
    wait_for(lambda: relay.blocks("subscribed.example"))
    for method, route, arguments in EDITS:
        relay.api(route, method, **arguments)
    for command in COMMANDS:
        relay.json(*command.split())
    for question in QUESTIONS:
        relay.ask(*question)
    relay.ask("ads.example.org", source="127.0.0.22")
    wait_for(lambda: "flushed.example" in "".join(redis.call("SMEMBERS", "dnsrelay:1:orders")))
    keys = {}
    for key in sorted(redis.call("KEYS", "*")):
        is_set = redis.call("TYPE", key) == ["set"]
        keys[key] = sorted(redis.call("SMEMBERS", key)) if is_set else redis.call("GET", key)[0]
    shown = {route: relay.api(route)[route] for route in ("rules", "queries")}
    shown["lists"] = relay.api("status")["lists"]
    shown["settings"] = relay.api("settings")
    (into / "backup.zip").write_bytes(relay.http("/api/backup").content)
    relay.stop()
    shutil.copytree(relay.state, into / "state")
    for path in (into / "settings").iterdir():
        shutil.copyfile(relay.folder / path.name, path)
    (into / "redis.json").write_text(json.dumps(keys, indent=1) + "\n")
    (into / "shown.json").write_text(json.dumps({"time": time.time(), **shown}, indent=1) + "\n")


def main(into):
    upstream, redis = ScriptedServer(port=UPSTREAM_PORT), Redis()
    upstream.behave = answer
    pages = {"/list.txt": page(b"||subscribed.example^\n", 200, 'ETag: "one"')}
    with tempfile.TemporaryDirectory() as name, redis.running(), website(pages, WEBSITE_PORT):
        folder = Path(name)
        shutil.copytree(into / "settings", folder, dirs_exist_ok=True)
        relay = RelayProcess(folder, ["--redis", redis.url])
        try:
            record_state(relay.start(), redis, into)
            shutil.rmtree(relay.state)
            redis.call("FLUSHALL")
            relay.start()
            wait_for(lambda: relay.blocks("subscribed.example"))
            facts = {*surface.commands(), *surface.settings(folder), *surface.library()}
            facts.update(surface.web(relay))
        finally:
            relay.stop()
    (into / "surface.txt").write_text("".join(f"{fact}\n" for fact in sorted(facts)))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
