"""Learning a network's resolvers while the system points at the relay."""

from ipaddress import ip_interface
from types import SimpleNamespace

import pytest

from dnsrelay.config import network
from dnsrelay.config.flags import parse_flags
from dnsrelay.config.load import load_settings
from dnsrelay.platform import offered
from dnsrelay.platform.current_network import CurrentNetwork
from dnsrelay.upstream import defaults

OWN = ["127.0.0.1", "10.9.0.2"]
CONF = "# nameserver 10.0.0.66\nsearch lan\nnameserver 10.9.0.1\nnameserver 10.9.0.53\n"
DHCLIENT = "lease {{\n  fixed-address {};\n  option domain-name-servers {};\n}}\n"
LEASES = {
    "run/NetworkManager/devices/3": (
        "[dhcp4]\ndhcp4.domain_name_servers=10.9.0.1 10.9.0.53\ndhcp4.ip_address=10.9.0.2\n"
    ),
    "run/systemd/netif/leases/3": "ADDRESS=10.9.0.2\nDNS=10.9.0.1 10.9.0.53\n",
    "var/lib/dhcp/dhclient.wlan0.leases": DHCLIENT.format("10.9.0.2", "10.0.0.66")
    + DHCLIENT.format("10.9.0.2", "10.9.0.1,10.9.0.53"),
}
CONFS = [
    "run/systemd/resolve/resolv.conf",
    "run/NetworkManager/no-stub-resolv.conf",
    "run/resolvconf/interface/wlan0.dhclient",
    "run/resolvconf/interfaces/wlan0.dhcp",
    "run/dhcpcd/hook-state/resolv.conf/wlan0.dhcp",
]


def learned(root, files, own=OWN):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(text.encode("latin-1"))
    return [spec.host for spec in defaults.offered_upstreams(offered.in_files(root, own))]


@pytest.mark.parametrize("name", [*CONFS, *LEASES])
def test_each_source(tmp_path, name):
    assert learned(tmp_path, {name: LEASES.get(name, CONF)}) == ["10.9.0.1", "10.9.0.53"]


def test_leases_from_another_network_are_ignored(tmp_path):
    assert learned(tmp_path, LEASES, own=["172.20.3.4"]) == []


def test_what_leads_back_to_the_relay_or_nowhere_is_passed_over(tmp_path):
    useless = ["127.0.0.1", "127.0.0.53", "::1", "0.0.0.0", "fe80::1", "router", "\xff"]
    files = dict.fromkeys(CONFS, "".join(f"nameserver {server}\n" for server in useless))
    assert learned(tmp_path, files) == []
    assert learned(tmp_path, LEASES) == ["10.9.0.1", "10.9.0.53"]


def test_the_dhcp_packet_on_macos():
    packet = "yiaddr = 10.9.0.2\nrouter (ip_mult): {10.9.0.9}\n"
    packet += "domain_name_server (ip_mult): {10.9.0.1, 10.9.0.53}\nend (none):\n"
    assert offered.in_lease(packet, OWN) == ["10.9.0.1", "10.9.0.53"]


HOME, CAFE = ("192.168.1.5", "aa"), ("172.20.3.4", "bb")
ROUTER, PUBLIC = ["192.168.1.1"], ["9.9.9.9", "1.1.1.1"]


@pytest.fixture
def laptop(monkeypatch, tmp_path):
    """Return the upstreams after each change of network. The system points at the relay."""
    now = SimpleNamespace(state=None)
    monkeypatch.setattr(defaults, "system_resolvers", lambda: ["127.0.0.1"])
    monkeypatch.setattr(defaults, "offered_resolvers", lambda: [now.offered])
    monkeypatch.setattr(network, "detect_current_network", lambda: now.current_network)
    monkeypatch.setattr(network, "own_interfaces", lambda: [ip_interface("127.0.0.1/8")])

    def on(address="", router="", offers=(), vpn="", flags=()):
        addresses, routed = frozenset([address, vpn]) - {""}, frozenset([vpn or address]) - {""}
        now.current_network, now.offered = CurrentNetwork(addresses, routed, router), offers
        settings = load_settings(parse_flags(flags, "dnsrelay"), tmp_path)
        now.state = network.detect_network(settings, earlier=now.state)
        return [spec.host for spec in now.state.upstreams]

    return on


def test_each_network_has_its_own_resolvers(laptop):
    assert laptop(*HOME, ROUTER) == ROUTER
    assert laptop(*CAFE, ["172.20.3.1"]) == ["172.20.3.1"]


@pytest.mark.parametrize("elsewhere", [CAFE, (HOME[0], "another router")])
def test_the_old_router_is_not_kept_on_a_network_that_names_none(laptop, elsewhere):
    laptop(*HOME, ROUTER)
    laptop()
    assert [laptop(*elsewhere), laptop(*elsewhere)] == [PUBLIC] * 2


def test_they_outlast_a_loss_of_the_line_and_a_vpn(laptop):
    laptop(*HOME, ROUTER)
    assert [laptop(), laptop(*HOME), laptop(HOME[0], vpn="10.8.0.2"), laptop(*HOME)] == [ROUTER] * 4


def test_a_relay_for_the_whole_network_does_not_ask_a_router_that_may_ask_it(laptop):
    assert laptop(*HOME, ROUTER, flags=["-i", "0.0.0.0"]) == PUBLIC
