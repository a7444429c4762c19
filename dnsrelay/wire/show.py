"""Replies as text, for logs and for people."""

import socket
from contextlib import suppress

import dns.exception
import dns.flags
import dns.message

from dnsrelay.addresses import address_text
from dnsrelay.errors import counted, printable
from dnsrelay.wire import codes, edns
from dnsrelay.wire.records import HEADER
from dnsrelay.wire.reply import Outcome, Reply

_MAX_SHOWN = 4
_BYTES_IN_A_LINE = 16
_SECTIONS = ("question", "answer", "authority", "additional")
_UNANSWERED = {Outcome.BLOCKED, Outcome.FAILED, Outcome.REFUSED}


def summary(reply: Reply) -> tuple[str, str]:
    """Return two texts: the answer (or the reason why there is none), and the CNAME targets."""
    if reply.outcome in _UNANSWERED:
        if reply.sources:
            return reply.reason, ""
        return f"{codes.rcode_name(reply.rcode) if reply.rcode else 'TC'} ({reply.reason})", ""
    answer = reply.answer()
    addresses, aliases = answer.addresses, answer.aliases
    if reply.rcode != codes.NOERROR:
        text = codes.rcode_name(reply.rcode)
    elif addresses:
        text = " ".join(map(address_text, addresses[:_MAX_SHOWN]))
        if len(addresses) > _MAX_SHOWN:
            text += f" +{len(addresses) - _MAX_SHOWN}"
    elif reply.answer_count:
        targets = aliases if len(aliases) == reply.answer_count else reply.ptr_names() or aliases
        text = targets[-1] if targets else counted(reply.answer_count, "record")
    else:
        text = "no records"
    if reply.error == edns.STALE:
        text += " (stale)"
    return text, " ".join(aliases)


def addresses_in(text: str) -> list[bytes]:
    """Return the addresses that appear in a summary."""
    found = []
    for word in text.split():
        with suppress(OSError):
            found.append(socket.inet_pton(socket.AF_INET6 if ":" in word else socket.AF_INET, word))
    return found


def record_lines(wire: bytes) -> list[str]:
    try:
        message = dns.message.from_wire(wire, one_rr_per_rrset=True)
    except (dns.exception.DNSException, ValueError):
        return ["(records that cannot be shown)"]
    rrsets = message.answer + message.authority + message.additional
    return [printable(rrset.to_text()) for rrset in rrsets]


def dump(title: str, wire: bytes) -> list[str]:
    """Return lines that describe the header, then show the bytes in hexadecimal and as text."""
    packet_id, flags, *counts = HEADER.unpack_from(wire)
    sections = ", ".join(map("{} {}".format, counts, _SECTIONS))
    lines = [
        f"{title}: {len(wire)} bytes, id {packet_id}, {codes.rcode_name(flags & 15)}, "
        f"flags {dns.flags.to_text(flags).lower() or 'none'}, {sections}"
    ]
    for start in range(0, len(wire), _BYTES_IN_A_LINE):
        part = wire[start : start + _BYTES_IN_A_LINE]
        text = "".join(chr(byte) if 32 <= byte < 127 else "." for byte in part)
        lines.append(f"  {start:04x}  {part.hex(' '):<47}  {text}")
    return lines
