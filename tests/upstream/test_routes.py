import pytest

from dnsrelay.upstream.address import UpstreamAddress
from dnsrelay.upstream.health import Upstream
from dnsrelay.upstream.routes import Route, Routes
from dnsrelay.wire import codes


def routes(default, **forwards):
    def group(*specs):
        return [Upstream(UpstreamAddress.parse(spec), None) for spec in specs]

    zones = [Route(zone.replace("_", "."), group(spec)) for zone, spec in forwards.items()]
    found = Routes(Route("", group(*default)), zones)
    return lambda *asked: [upstream.spec.host for upstream in found.find(*asked).upstreams]


def test_the_longest_zone_wins():
    find = routes(["9.9.9.9"], corp_org="10.0.0.1", lab_corp_org="10.0.0.2")
    names = ["corp.org", "a.corp.org", "a.lab.corp.org", "notcorp.org"]
    assert [find(name)[0] for name in names] == ["10.0.0.1", "10.0.0.1", "10.0.0.2", "9.9.9.9"]


@pytest.mark.parametrize(
    "name", ["tv.local", "home.arpa", "1.0.16.172.in-addr.arpa", "1.0.d.f.ip6.arpa", "a.internal"]
)
def test_private_zones_go_to_private_upstreams_only(name):
    assert routes(["9.9.9.9", "tls://dns.example.org"], arpa="1.1.1.1")(name) == []
    assert routes(["9.9.9.9", "192.168.1.1"])(name) == ["192.168.1.1"]


def test_public_reverse_zones_go_out_and_onion_goes_nowhere():
    assert routes(["9.9.9.9"])("1.0.32.172.in-addr.arpa") == ["9.9.9.9"]
    assert routes(["192.168.1.1"])("x.onion") == []


def test_an_upstream_with_a_private_name_is_private():
    assert routes(["router.lan", "unbound", "dns.example.org"])("tv.lan") == [
        "router.lan",
        "unbound",
    ]


def test_a_zones_ds_is_asked_on_the_parents_side():
    find = routes(["9.9.9.9"], corp_org="10.0.0.1", lab_corp_org="10.0.0.2")
    zones = ["corp.org", "lab.corp.org", "a.corp.org", "home.arpa", "a.home.arpa", "onion"]
    expected = [["9.9.9.9"], ["10.0.0.1"], ["10.0.0.1"], ["9.9.9.9"], [], []]
    assert [find(zone, codes.DS) for zone in zones] == expected
