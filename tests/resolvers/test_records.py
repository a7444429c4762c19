"""Records of any type in the table."""

import pytest

from support.bench import Bench, policy_of
from support.messages import SOA, data, response, status

TABLE = r"""
10.0.0.1 www.example.org *.wild.example.org nas.home.arpa nas
files.example.org cname nas.home.arpa
shop.example.org. 300 IN CNAME cdn.example.net.   # outside
loop.example.org CNAME loop.example.org
example.org MX 10 mail.example.org
example.org MX 20 www.example.org
example.org CAA 0 issue "ca.example"
t.example.org TXT "a; b # c" ; a comment
2.0.0.10.in-addr.arpa PTR printer.home.arpa
x.example.org TYPE999 \# 1 07
$ORIGIN office.example.
$TTL 1h
_ipp._tcp SRV 0 0 631 printer
@ AAAA fd00::1
"""


@pytest.fixture
def bench():
    return Bench(policy_of(TABLE))


@pytest.mark.parametrize(
    "name, rdtype, ttl, expected",
    [
        ("files.example.org", "A", 10, ["nas.home.arpa.", "10.0.0.1"]),
        ("shop.example.org", "CNAME", 300, ["cdn.example.net."]),
        ("example.org", "MX", 10, ["10 mail.example.org.", "20 www.example.org."]),
        ("example.org", "CAA", 10, ['0 issue "ca.example"']),
        ("t.example.org", "TXT", 10, ['"a; b # c"']),
        ("2.0.0.10.in-addr.arpa", "PTR", 10, ["printer.home.arpa."]),
        ("x.example.org", "TYPE999", 10, [r"\# 1 07"]),
        ("_ipp._tcp.office.example", "SRV", 3600, ["0 0 631 printer.office.example."]),
        ("office.example", "AAAA", 3600, ["fd00::1"]),
    ],
)
def test_a_record(bench, name, rdtype, ttl, expected):
    reply = bench.ask(name, rdtype)
    assert (data(reply), reply.answer[0].ttl, bench.upstream.asked) == (expected, ttl, [])


def test_a_cname_is_followed_upstream_and_judged(bench):
    assert data(bench.ask("shop.example.org")) == ["cdn.example.net.", "198.51.100.7"]
    assert status(bench.ask("loop.example.org")) == "SERVFAIL"
    assert status(Bench(policy_of(TABLE, "example.net")).ask("shop.example.org")) == "NXDOMAIN"


@pytest.mark.parametrize("name", ["www.example.org", "_acme-challenge.wild.example.org"])
def test_an_address_hides_no_public_txt(bench, name):
    bench.upstream.says('@ 60 TXT "proof"')
    assert data(bench.ask(name, "TXT")) == ['"proof"']
    bench.upstream.says(rcode="NXDOMAIN", authority=[SOA])
    assert {status(bench.ask(name, rdtype)) for rdtype in ("CAA", "SOA", "NS")} == {"NOERROR"}
    assert len(bench.upstream.asked) == 4


def test_other_types_and_private_names_stay_local(bench):
    asked = [("www.example.org", "HTTPS"), ("nas.home.arpa", "TXT"), ("nas", "TXT")]
    assert [data(bench.ask(*question)) for question in asked] == [[]] * 3
    assert not bench.upstream.asked


def test_a_mail_record_does_not_hide_the_public_address(bench):
    assert data(bench.ask("example.org")) == ["198.51.100.7"]


def test_the_users_own_alias_is_no_rebinding(relays, upstream, write):
    table = write("table.txt", "nas.example.org CNAME nas.lan\n10.0.0.1 nas.lan\nx.org CNAME y.org")
    upstream.behave = lambda question: response(question, "@ 60 A 10.0.0.2")
    relay = relays("--hosts", table, "--stop-rebinding")
    assert [relay.blocks(name) for name in ("nas.example.org", "x.org", "y.org")] == [0, 0, 1]
