"""Trust anchors, each as the text of a DS record."""

import re
from collections.abc import Iterable
from typing import Any

import dns.exception
import dns.name
import dns.zonefile
from dns.name import Name

from dnsrelay.dnssec.failures import shown
from dnsrelay.dnssec.signatures import is_zone_key, make_ds, usable_ds
from dnsrelay.wire import codes

# As IANA publishes them at https://data.iana.org/root-anchors/
ROOT_ANCHORS = (
    ". DS 20326 8 2 E06D44B80B8F1D39A95C0B0D7C65D08458E880409BBC683457104237C7F8EC8D",
    ". DS 38696 8 2 683D2D0ACB8C9B712A1948B27F741219298D0A450D612C483AF444A4C0FB2B16",
)
_SHA256 = 2


def parse_anchors(text: str) -> dict[Name, list[Any]]:
    """Parse zone file text, and return each zone's usable DS records. Raise ValueError if bad."""
    try:
        rrsets = dns.zonefile.read_rrsets(text, rdclass=None, default_ttl=0, origin=dns.name.root)
    except (dns.exception.DNSException, ValueError) as error:
        raise ValueError(re.sub(r"^<input>:\d+: ", "", str(error))) from None
    except IndexError:  # dnspython 2.7, for a line that begins with an empty quoted string
        raise ValueError("it is not in zone file format") from None
    anchors: dict[Name, list[Any]] = {}
    for rrset in rrsets:
        if rrset.rdtype == codes.DNSKEY:
            records = [make_ds(rrset.name, key, _SHA256) for key in rrset if is_zone_key(key)]
        elif rrset.rdtype == codes.DS:
            records = list(rrset)
        elif rrset.rdtype == codes.RRSIG:  # as in the output of dig
            continue
        else:
            raise ValueError(f"it has a record of type {codes.type_name(rrset.rdtype)}")
        anchors.setdefault(rrset.name, []).extend(usable_ds(records))
    if not anchors:
        raise ValueError("it has no records")
    for zone, records in anchors.items():
        if not records:
            raise ValueError(
                f"every key for {shown(zone)} is revoked or has an unsupported algorithm"
            )
    return anchors


def as_text(anchors: dict[Name, list[Any]]) -> Iterable[str]:
    return (f"{zone} DS {ds}" for zone, records in anchors.items() for ds in records)
