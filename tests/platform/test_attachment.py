import pytest

from dnsrelay.platform.current_network import CurrentNetwork, router_mac
from support.machine import linux_only


def on(*addresses, routed=None, router=""):
    return CurrentNetwork(frozenset(addresses), frozenset([routed] if routed else []), router)


HOME = on("192.168.1.5", routed="192.168.1.5", router="aa")
OFFLINE = on()


@pytest.mark.parametrize(
    "steps, moves",
    [
        ([HOME, OFFLINE, on("10.0.0.2", routed="10.0.0.2")], [3]),
        ([HOME, OFFLINE, HOME._replace(router=""), HOME], []),
        ([HOME, HOME._replace(router=""), HOME._replace(router="bb")], [3]),
        ([HOME, on("192.168.1.6", routed="192.168.1.6", router="aa")], []),
        ([HOME, on("192.168.1.5", "10.8.0.2", routed="10.8.0.2"), HOME], [2, 3]),
        ([HOME._replace(addresses=frozenset(["192.168.1.5", "100.64.0.1"])), on("100.64.0.1")], []),
        ([on("10.0.0.2"), OFFLINE, on("172.20.0.2")], [3]),
        ([on("10.0.0.2"), on("10.0.0.2", "10.1.0.1"), on("10.0.0.2", "10.2.0.1")], []),
        ([on("10.0.0.2"), on("10.0.0.2", "10.1.0.1"), on("10.5.0.2", "10.1.0.1")], [3]),
    ],
    ids=[
        "another network",
        "off line and back",
        "the same address behind another router",
        "a new lease",
        "a VPN up and down",
        "only an overlay is left",
        "no gateway on either",
        "other links come and go",
        "another link stays",
    ],
)
def test_what_is_a_move(steps, moves):
    known, found = CurrentNetwork(), []
    for number, seen in enumerate(steps, 1):
        known, moved = CurrentNetwork.from_json(known.to_json()).after(seen)
        found += [number] * moved
    assert found == moves


@linux_only
def test_the_router_is_that_of_the_best_default_route(write, tmp_path):
    routes = [
        "wlan0 00000000 0101A8C0 3 0 0 600 00000000",
        "eth0 00000000 0100000A 3 0 0 100 00000000",
    ]
    write("route", "\n".join(["Iface", *routes, "eth0 0000000A 00000000 1 0 0 0 00FFFFFF"]))
    write("arp", "IP\n192.168.1.1 0x1 0x2 02:aa * wlan0\n10.0.0.1 0x1 0x2 02:bb * eth0\n")
    assert router_mac(tmp_path) == "02:bb"
    write("arp", "IP\n10.0.0.1 0x1 0x0 00:00 * eth0\n")
    assert router_mac(tmp_path) == ""
