"""Two keys of a zone may have the same tag (RFC 4034, section 8). ldns cannot sign with them."""

import asyncio
import itertools

import dns.name
import dns.rrset
import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from dns.dnssec import key_id, make_dnskey, make_ds, sign

from dnsrelay.dnssec.budget import Budget
from dnsrelay.dnssec.failures import BogusError
from dnsrelay.dnssec.rrsets import group
from dnsrelay.dnssec.signatures import ZoneKeys
from dnsrelay.wire import codes
from dnsrelay.wire.records import Record

ZONE = dns.name.from_text("a.org")
NOW = 1000


@pytest.fixture(scope="module")
def same_tag():
    """The private keys of two DNSKEY records."""
    seen = {}
    for seed in itertools.count():
        private = Ed25519PrivateKey.from_private_bytes(seed.to_bytes(32))
        dnskey = make_dnskey(private.public_key(), "ED25519")
        earlier = seen.setdefault(key_id(dnskey), {})
        earlier[dnskey] = private
        if len(earlier) == 2:
            return earlier


def budget():
    return Budget(lambda: asyncio.sleep(0))


def accepts(keys, dnskey, private):
    address = dns.rrset.from_text(ZONE, 60, "IN", "A", "192.0.2.7")
    rrsig = sign(address, private, ZONE, dnskey, inception=NOW - 1, expiration=NOW + 60)
    records = [
        Record(ZONE.to_wire(), rdata.rdtype, codes.IN, 60, rdata.to_wire())
        for rdata in (address[0], rrsig)
    ]
    (rrset,) = group(records).values()
    try:
        asyncio.run(keys.verify(rrset, NOW, budget()))
    except BogusError:
        return False
    return True


def test_either_key_of_a_tag_may_sign(same_tag):
    keys = ZoneKeys(ZONE, same_tag)
    assert [accepts(keys, *pair) for pair in same_tag.items()] == [True, True]


def test_a_ds_vouches_for_only_one_key_of_a_tag(same_tag):
    for named in same_tag:
        keys = ZoneKeys(ZONE, same_tag).named_by([make_ds(ZONE, named, "SHA256")], budget())
        assert [pair[0] for pair in same_tag.items() if accepts(keys, *pair)] == [named]
