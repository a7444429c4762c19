import ipaddress

import dns.flags
import pytest

from support.bench import Bench, policy_of
from support.messages import data, errors, status

TABLE = """
0.0.0.0 ads.example.org localhost
10.0.0.9 ads.example.org
:: six.example.org
10.0.0.1 nas.example.org storage.example.org
10.0.0.1 nas.example.org
10.0.0.2 nas.example.org
fd00::1 nas.example.org
127.0.0.1 *.dev.example.org
"""


@pytest.fixture
def bench():
    bench = Bench(policy_of(TABLE, "tracker.example.org"))
    yield bench
    assert not bench.upstream.asked


@pytest.mark.parametrize("name", ["ADS.example.org", "six.example.org", "a.tracker.example.org"])
@pytest.mark.parametrize("rdtype", ["A", "AAAA", "HTTPS", "ANY", "TYPE999"])
def test_a_block(bench, name, rdtype):
    reply = bench.ask(name, rdtype, use_edns=0)
    (soa,) = reply.authority
    assert (status(reply), errors(reply), soa.ttl, soa[0].minimum) == ("NXDOMAIN", [15], 10, 10)


@pytest.mark.parametrize(
    "name, rdtype, expected",
    [
        ("nas.example.org", "A", ["10.0.0.1", "10.0.0.2"]),
        ("nas.example.org", "AAAA", ["fd00::1"]),
        ("nas.example.org", "MX", []),
        ("a.b.dev.example.org", "A", ["127.0.0.1"]),
        ("1.0.0.10.in-addr.arpa", "PTR", ["nas.example.org."]),
        ("1.0.0.10.in-addr.arpa", "A", []),
        (ipaddress.ip_address("fd00::1").reverse_pointer, "PTR", ["nas.example.org."]),
        ("localhost", "A", ["127.0.0.1"]),
        ("app.LOCALHOST", "AAAA", ["::1"]),
        ("localhost", "TXT", []),
        ("1.0.0.127.in-addr.arpa", "PTR", ["localhost."]),
    ],
)
def test_a_local_answer(bench, name, rdtype, expected):
    reply = bench.ask(name, rdtype)
    assert (status(reply), data(reply)) == ("NOERROR", expected)
    assert reply.flags & dns.flags.AA and len(reply.authority) == (not expected)


def test_another_class_gets_no_internet_address(bench):
    assert data(bench.ask("nas.example.org", rdclass="CH")) == []


def test_a_dot_inside_a_label_is_no_boundary():
    bench = Bench(policy_of(TABLE, "tracker.example.org"))
    for name in [r"a\.tracker.example.org", r"ads\.example.org", "www.ads.example.org"]:
        assert status(bench.ask(name)) == "NOERROR"
