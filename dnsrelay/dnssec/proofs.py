"""Proofs that a name or a type is absent. The logic is the same for NSEC and NSEC3."""

from enum import Enum, auto

from dns.name import Name, root

from dnsrelay.dnssec.nsec import DenialChain, Gap, is_delegation
from dnsrelay.dnssec.rrsets import ancestor, wildcard_under
from dnsrelay.wire import codes

_NO_DATA_TYPES = {codes.RRSIG, codes.NSEC, codes.NXNAME}


class Proof(Enum):
    """What a set of NSEC or NSEC3 records proves."""

    NO_NAME = auto()
    NO_DATA = auto()
    UNSIGNED_ZONE = auto()  # no DS record, at a delegation
    INSECURE = auto()  # the name may be in an unsigned zone


def prove_denial(chain: DenialChain, name: Name, rdtype: int, nxdomain: bool) -> Proof | None:
    if not nxdomain:
        return _prove_no_data(chain, name, rdtype)
    if proof := _prove_no_name(chain, name):
        return proof
    # Some servers return NXDOMAIN for an empty non-terminal, with a valid proof of no data.
    return Proof.NO_DATA if _prove_no_data(chain, name, rdtype) is Proof.NO_DATA else None


def prove_wildcard(chain: DenialChain, name: Name, wildcard_parent: Name) -> Gap | None:
    """Return the gap which proves that no closer name exists, so that the wildcard applies."""
    return chain.gap_at(ancestor(name, len(wildcard_parent) + 1))


def _prove_no_name(chain: DenialChain, name: Name) -> Proof | None:
    if codes.NXNAME in (chain.types_at(name) or ()):
        return Proof.NO_NAME
    encloser = chain.closest_encloser(name)
    if encloser is None or not chain.gap_at(wildcard_under(encloser)):
        return None
    return Proof.INSECURE if _is_opted_out(chain, name, encloser) else Proof.NO_NAME


def _prove_no_data(chain: DenialChain, name: Name, rdtype: int) -> Proof | None:
    types = chain.types_at(name)
    if types is not None:
        return _judge_types(types, name, rdtype)
    encloser = chain.closest_encloser(name)
    if encloser is None:
        return None
    types = chain.types_at(wildcard_under(encloser))
    if types is not None and (_answers(types, rdtype) or is_delegation(types)):
        return None
    if _is_opted_out(chain, name, encloser):
        return Proof.INSECURE
    return None if types is None else Proof.NO_DATA


def _judge_types(types: set[int], name: Name, rdtype: int) -> Proof | None:
    if _answers(types, rdtype):
        return None
    if rdtype == codes.DS:  # only the parent zone can deny a DS record
        if codes.SOA in types and name != root:
            return None
        return Proof.UNSIGNED_ZONE if is_delegation(types) else Proof.NO_DATA
    if is_delegation(types):  # only the child zone can deny other types at a delegation
        return None if codes.DS in types else Proof.INSECURE
    return Proof.NO_DATA


def _answers(types: set[int], rdtype: int) -> bool:
    if rdtype == codes.ANY:
        return bool(types - _NO_DATA_TYPES)
    return rdtype in types or codes.CNAME in types


def _is_opted_out(chain: DenialChain, name: Name, encloser: Name) -> bool:
    return prove_wildcard(chain, name, encloser) is Gap.OPT_OUT
