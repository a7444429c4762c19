"""Messages made and read by dnspython, which shares no code with the relay's own parser."""

import dns.edns
import dns.message
import dns.rcode
import dns.rrset

from dnsrelay.identity import Identity
from dnsrelay.wire.reply import Reply
from dnsrelay.wire.request import Request

SOA = "example.org. 900 SOA ns.example.org. root.example.org. 1 2 3 4 120"


def query(name="www.example.org", rdtype="A", **options):
    return dns.message.make_query(name, rdtype, **options)


def request(name="www.example.org", rdtype="A", client="127.0.0.1", **options):
    return Request.parse(query(name, rdtype, **options).to_wire(), Identity(client))


def response(question, *answer, authority=(), additional=(), rcode="NOERROR"):
    """Records are written "NAME TTL TYPE DATA", with @ for the name that was asked."""
    message = dns.message.make_response(question, recursion_available=True)
    message.set_rcode(dns.rcode.from_text(rcode))
    for section, lines in zip(message.sections[1:], (answer, authority, additional), strict=True):
        for line in lines:
            name, ttl, rdtype, data = line.split(maxsplit=3)
            owner = question.question[0].name if name == "@" else name
            section.append(dns.rrset.from_text(owner, int(ttl), "IN", rdtype, data))
    return message


def wire_of(message):
    return message.to_wire(max_size=65535, want_shuffle=False)


def reply_to(asked, *answer, **rest):
    """An upstream's Reply to one of the relay's Requests."""
    question = dns.message.from_wire(asked.for_upstream(1))
    return Reply.parse(wire_of(response(question, *answer, **rest)))


def read(wire):
    return dns.message.from_wire(wire, one_rr_per_rrset=True)


def data(message):
    return [record.to_text() for rrset in message.answer for record in rrset]


def status(message):
    return dns.rcode.to_text(message.rcode())


def errors(message):
    return [option.code for option in message.options if option.otype == dns.edns.EDE]
