"""Compact denial (RFC 9824), at a relay that does not validate."""

import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dnsrelay.wire import codes
from support.bench import Bench, policy_of
from support.machine import wait_for
from support.messages import SOA, data, reply_to, request, response, status

NSEC = r"@ 60 NSEC \000.www.example.org. RRSIG NSEC TYPE128"
NSEC3 = f"{'0' * 32}.example.org. 60 NSEC3 1 0 0 c0ffee {'0' * 31}1 TYPE128"
ALIAS = "@ 60 CNAME t.example.org."


@pytest.mark.parametrize(
    ("answer", "proof"),
    [([], NSEC), ([], NSEC3), ([ALIAS], NSEC.replace("@", "T.example.org.")), ([ALIAS], NSEC3)],
)
@pytest.mark.parametrize("rcode", ["NOERROR", "NXDOMAIN"])
def test_only_a_client_with_do_gets_noerror(answer, proof, rcode):
    bench = Bench()
    bench.upstream.says(*answer, authority=[SOA, proof], rcode=rcode)
    for _ in range(3):  # relayed, cached, and from the packet cache
        assert status(bench.ask()) == "NXDOMAIN"
        assert status(bench.ask(want_dnssec=True)) == "NOERROR"
    assert (len(bench.upstream.asked), bench.packet_cache_hits) == (2, 2)


@pytest.mark.parametrize(
    ("answer", "proof"),
    [
        ([], NSEC.removesuffix(" TYPE128")),  # an empty non-terminal
        ([], NSEC.replace("@", "other.example.org.")),
        ([], NSEC3.replace("example.org", "example.net")),
        ([ALIAS], NSEC),
        (["@ 60 A 192.0.2.1"], NSEC3),
    ],
)
def test_a_name_that_is_not_marked_as_missing_exists(answer, proof):
    assert reply_to(request(), *answer, authority=[SOA, proof]).rcode == codes.NOERROR


@given(st.sets(st.integers(1, 600) | st.integers(120, 136), min_size=1))
def test_only_nxname_marks_it(types):
    proof = f"@ 60 NSEC a.org. {' '.join(f'TYPE{number}' for number in types)}"
    assert (reply_to(request(), authority=[proof]).rcode == codes.NXDOMAIN) == (128 in types)


@pytest.mark.parametrize("want_dnssec", [False, True])
def test_a_name_above_one_in_the_table_exists(want_dnssec):
    bench = Bench(policy_of("192.0.2.1 a.www.example.org"))
    bench.upstream.says(authority=[SOA, NSEC])
    reply = bench.ask(want_dnssec=want_dnssec)
    assert status(reply) == "NOERROR"
    assert "NSEC" not in reply.to_text()  # the NSEC record would deny the name from the table


def test_a_lease_answers_under_such_a_domain(relays, upstream, write):
    upstream.behave = lambda question: response(question, authority=[SOA, NSEC])
    leases = write("leases", f"{int(time.time()) + 9000} 02:00:00:00:00:21 192.168.1.21 tv *\n")
    relay = relays("--leases", leases, "--domain", "example.org")
    wait_for(lambda: data(relay.ask("tv.example.org")) == ["192.168.1.21"])
    assert data(relay.ask("tv.example.org", want_dnssec=True)) == ["192.168.1.21"]
