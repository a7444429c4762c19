"""Proofs with records that ldns-signzone does not generate."""

import dns.name
import dns.rdata
import pytest

from dnsrelay.dnssec.nsec import NsecChain
from dnsrelay.dnssec.proofs import Proof, prove_denial
from dnsrelay.dnssec.rrsets import group
from dnsrelay.dnssec.signatures import usable_ds
from dnsrelay.wire import codes
from dnsrelay.wire.records import Record

NAME = dns.name.from_text("a.org")


@pytest.mark.parametrize(
    ("types", "nxdomain", "proof"),
    [
        ("TYPE128", False, Proof.NO_DATA),
        ("TYPE128", True, Proof.NO_NAME),
        ("MX", True, Proof.NO_DATA),
        ("A", False, None),
        ("CNAME", False, None),
    ],
)
def test_compact_denials(types, nxdomain, proof):
    rdata = dns.rdata.from_text("IN", "NSEC", rf"\000.a.org. RRSIG NSEC {types}").to_wire()
    rrsets = group([Record(NAME.to_wire(), codes.NSEC, codes.IN, 60, rdata)])
    chain = NsecChain(NAME.parent(), list(rrsets.values()))
    assert prove_denial(chain, NAME, codes.A, nxdomain) is proof


def test_sha1_yields_to_a_better_digest_of_the_same_key():
    texts = [f"1 13 1 {'00' * 20}", f"1 13 2 {'00' * 32}", f"2 13 1 {'00' * 20}", "3 13 99 00"]
    records = [dns.rdata.from_text("IN", "DS", text) for text in texts]
    assert usable_ds(records) == records[1:3]
