"""Converting between our wire format and Twisted's record objects, for use in other programs."""

from collections.abc import Iterable
from io import BytesIO
from typing import Any

from twisted.names import dns
from twisted.python.failure import Failure

from dnsrelay.addresses import address_text
from dnsrelay.wire import codes, names
from dnsrelay.wire.records import Record
from dnsrelay.wire.reply import Outcome, Reply
from dnsrelay.wire.request import Request

Result = tuple[list[dns.RRHeader], list[dns.RRHeader], list[dns.RRHeader]]


def _name_to_wire(name: bytes) -> bytes:
    name = name.removesuffix(b".")
    return names.join_labels(name.split(b".") if name else [])


def to_request(name: bytes, cls: int, rdtype: int) -> Request:
    return Request.ask(_name_to_wire(name), rdtype, cls)


def to_query(request: Request) -> dns.Query:
    return dns.Query(_dotted(request.owner), request.type, request.cls)


def question_of(message: dns.Message) -> bytes:
    """Return the message's first question in wire form, or b"" if it has none."""
    if not message.queries:
        return b""
    query = message.queries[0]
    return _name_to_wire(query.name.name) + query.type.to_bytes(2) + query.cls.to_bytes(2)


def records_in(failure: Failure) -> Result:
    """Return the records in a failure. Twisted's errors for response codes include the response."""
    message = next(iter(failure.value.args), None) if failure.value else None
    if isinstance(message, dns.Message):
        return message.answers, message.authority, message.additional
    return [], [], []


def _dotted(wire: bytes) -> bytes:
    name = dns.Name()
    name.decode(BytesIO(wire))
    return name.name


def to_result(reply: Reply, authoritative: bool) -> Result:
    age = int(reply.age or 0)
    answers, authorities, additionals = (
        [_to_header(record, age, authoritative) for record in section]
        for section in reply.sections()
    )
    return answers, authorities, additionals


def to_message(reply: Reply) -> dns.Message:
    message = dns.Message(answer=1, recDes=1, recAv=1, rCode=reply.rcode)
    if question := reply.wire[codes.HEADER_SIZE : reply.start]:
        rdtype, cls = int.from_bytes(question[-4:-2]), int.from_bytes(question[-2:])
        message.queries = [dns.Query(_dotted(question[:-4]), rdtype, cls)]
    message.answers, message.authority, message.additional = to_result(reply, authoritative=False)
    return message


def addresses_in(answers: Iterable[dns.RRHeader], rdtype: int) -> list[str]:
    payloads: list[Any] = [record.payload for record in answers if record.type == rdtype]
    return [address_text(p.address) for p in payloads if hasattr(p, "address")]


def _to_header(record: Record, age: int, authoritative: bool) -> dns.RRHeader:
    ttl = max(record.ttl - age, 0)
    payload: Any = dns.Message().lookupRecordType(record.type)(ttl=ttl)
    try:
        payload.decode(BytesIO(record.rdata), len(record.rdata))
        # Twisted compresses names even in types that forbid it, so those records stay as bytes.
        faithful = _encoded(payload) == record.rdata and record.type != dns.DNAME
    except (EOFError, ValueError):
        faithful = False
    if not faithful:
        payload = dns.UnknownRecord(record.rdata, ttl)
        payload.TYPE = record.type
    return dns.RRHeader(_dotted(record.name), record.type, record.cls, ttl, payload, authoritative)


def _encoded(payload: dns.IEncodable) -> bytes:
    buffer = BytesIO()
    payload.encode(buffer)
    return buffer.getvalue()


def to_reply(
    request: Request, result: Result, outcome: Outcome, reason: str = "", rcode: int = codes.NOERROR
) -> Reply:
    authoritative = any(header.isAuthoritative() for header in [*result[0], *result[1]])
    sections = [to_records(section) for section in result]
    return Reply.build(request, outcome, reason, rcode, sections, codes.AA * authoritative)


def to_records(headers: Iterable[dns.RRHeader]) -> list[Record]:
    return [
        Record(_name_to_wire(h.name.name), h.type, h.cls, int(h.ttl), _encoded(h.payload))
        for h in headers
        if h.type != codes.OPT and h.payload is not None
    ]
