"""The addresses in HTTPS and SVCB records count as addresses."""

import dns.flags
import dns.rdata
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dnsrelay.policy.commandrule import Action, CommandRule
from dnsrelay.wire import svcb
from support.bench import Bench, policy_of
from support.messages import data, status

SIGNATURE = "@ 60 RRSIG HTTPS 13 3 600 20400101000000 20200101000000 1 org. AAAA"


@pytest.mark.parametrize("rdtype", ["HTTPS", "SVCB"])
@pytest.mark.parametrize(
    "hint, extra, expected",
    [
        ("ipv4hint=192.0.2.1", [], "NOERROR"),
        ("ipv4hint=192.0.2.1,203.0.113.9", [], "NXDOMAIN"),
        ("ipv6hint=fd00::1", [], "NXDOMAIN"),
        ("", ["t.example.org. 60 A 10.0.0.1"], "NXDOMAIN"),
    ],
)
def test_address_rules_and_rebinding(rdtype, hint, extra, expected):
    bench = Bench(policy_of(blacklist="203.0.113.0/24"), stop_rebinding=True)
    bench.upstream.says(f"@ 60 {rdtype} 1 t.example.org. alpn=h2 {hint}", additional=extra)
    assert status(bench.ask(rdtype=rdtype)) == expected


@pytest.mark.parametrize("allowed, expected", [(None, "NXDOMAIN"), ("example.org", "NOERROR")])
def test_a_pause_does_not_lift_stop_rebinding(allowed, expected):
    policy = policy_of(allowlist=allowed, commands=[CommandRule(Action.PAUSE)])
    bench = Bench(policy, stop_rebinding=True)
    bench.upstream.says("@ 60 A 192.168.1.1")
    assert status(bench.ask()) == expected


@pytest.mark.parametrize(
    "given, left",
    [
        ("ipv4hint=192.0.2.1 ipv6hint=2001:db8::1 key99=x", 'ipv4hint="192.0.2.1" key99="x"'),
        ("mandatory=ipv6hint port=1 ipv6hint=2001:db8::1", 'port="1"'),
        ("mandatory=port,ipv6hint port=1 ipv6hint=2001:db8::1", 'mandatory="port" port="1"'),
    ],
)
def test_no_aaaa_strips_hints_with_their_signature(given, left):
    bench = Bench(no_aaaa=True)
    bench.upstream.says(f"@ 60 HTTPS 1 . {given}", SIGNATURE, additional=["@ 60 AAAA 2001:db8::1"])
    for _ in range(3):
        reply = bench.ask(rdtype="HTTPS", want_dnssec=True)
        assert (data(reply), reply.additional) == ([f"1 . {left}"], [])
        assert not reply.flags & dns.flags.AD


def test_no_aaaa_leaves_other_records_signed():
    bench = Bench(no_aaaa=True)
    bench.upstream.says("@ 60 HTTPS 1 . ipv4hint=192.0.2.1", SIGNATURE)
    assert len(bench.ask(rdtype="HTTPS", want_dnssec=True).answer) == 2


@given(st.integers(0, 60), st.binary(max_size=4), st.integers(0, 60))
def test_no_damage_leaves_an_ipv6_hint(position, junk, length):
    text = "1 t.org. mandatory=alpn alpn=h2 ipv4hint=192.0.2.1 ipv6hint=2001:db8::1"
    rdata = bytearray(dns.rdata.from_text("IN", "HTTPS", text).to_wire())
    rdata[position : position + len(junk)] = junk
    assert all(
        len(hint) == 4 for hint in svcb.hints(svcb.without_ipv6_hints(bytes(rdata[:length])))
    )
