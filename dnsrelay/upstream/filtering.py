"""Detecting replies in which the upstream has replaced the real answer, as filters do."""

from dnsrelay.addresses import address_text, parse_address, parse_network, within
from dnsrelay.wire import codes
from dnsrelay.wire.reply import Outcome, Reply

_EXTENDED_ERRORS = {4: "forged", 15: "blocked", 16: "censored", 17: "filtered"}  # RFC 8914
_NULL_ADDRESSES = ("0.0.0.0", "::")
_BLOCK_PAGES = {
    "OpenDNS": [parse_network("146.112.61.104/29")],
    "AdGuard DNS": [parse_network("94.140.14.33"), parse_network("94.140.14.35")],
}


def sign_of_blocking(reply: Reply) -> str:
    """Describe the sign as a phrase that follows "it". Return "" if the reply shows none."""
    if reply.outcome in (Outcome.BLOCKED, Outcome.LOCAL):
        return ""
    if word := _EXTENDED_ERRORS.get(int.from_bytes(reply.error[4:6])):
        return f"marks its answer as {word}"
    if reply.rcode == codes.NXDOMAIN and not reply.flags & codes.RA and not reply.offsets:
        return "denies the name with no SOA and no recursion, as Quad9 does for what it blocks"
    for packed in reply.addresses():
        address = address_text(packed)
        if address in _NULL_ADDRESSES:
            return f"answers {address}, which leads nowhere"
        for provider, networks in _BLOCK_PAGES.items():
            if within(parse_address(packed), networks):
                return f"answers {address}, the block page of {provider}"
    return ""
