"""A device at the other end of a real link."""

import json

from support.machine import wait_for
from support.namespace import namespace

MAC = "02:00:00:00:00:21"
SETTINGS = f"""
interface = ["0.0.0.0", "::"]
upstream = "127.0.0.1:9"
state-dir = "state"
[device.tablet]
ids = ["{MAC}"]
[group.kids]
clients = ["tablet"]
blacklist = ["games.txt"]
"""


def test_its_rules_hold_from_the_first_query_at_each_new_address(write, tmp_path):
    write("games.txt", "games.org")
    config = write("dnsrelay.toml", SETTINGS)
    with namespace() as relay, namespace() as tablet:
        peer = ["peer", "wifi", "address", MAC, "netns", tablet.enter[-1]]
        relay.run("ip", "link", "add", "lan", "type", "veth", *peer)
        relay.run("ip", "address", "add", "10.7.0.1/24", "dev", "lan")
        relay.run("ip", "address", "add", "fd07::1/64", "dev", "lan", "nodad")
        relay.run("ip", "link", "set", "lan", "up")
        tablet.run("ip", "link", "set", "wifi", "up")
        relay.start("dnsrelay", "run", "--config", config)
        wait_for(lambda: not relay.run("dnsrelay", "status", "-c", config, check=False).returncode)

        addresses = {"10.7.0.21": 24, "10.7.0.22": 24, "fd07::21": 64, "fd07::22": 64}
        for address, size in addresses.items():
            tablet.run("ip", "address", "add", f"{address}/{size}", "dev", "wifi", "nodad")
            server = "@fd07::1" if ":" in address else "@10.7.0.1"
            answer = tablet.run("dig", "-b", address, server, "+tries=1", "games.org").stdout
            assert "NXDOMAIN" in answer

        listed = relay.run("dnsrelay", "devices", "--json", "-c", config).stdout
        (device,) = json.loads(listed)["devices"]
        assert (device["name"], device["groups"], device["blocked"]) == ("tablet", ["kids"], 4)
        assert set(device["addresses"]) == set(addresses)
