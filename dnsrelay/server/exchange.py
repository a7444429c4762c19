"""One query on its way through the methods that a subclass of RelayFactory overrides.

Those methods see Twisted's `dns.Message`, which loses detail. So the query and the resolved reply
are kept here as bytes, and are used as they are unless a method has changed the message.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from twisted.names import dns

from dnsrelay.resolvers import convert
from dnsrelay.wire import codes
from dnsrelay.wire.records import Record
from dnsrelay.wire.reply import AUTHORITATIVE, Outcome, Reply
from dnsrelay.wire.request import Request

Render = Callable[[Reply, Request], bytes]

_OUTCOMES = {codes.REFUSED: Outcome.REFUSED, codes.SERVFAIL: Outcome.FAILED}


class _Resolved(NamedTuple):
    """The chain's reply, with what is needed to tell whether a method has changed it."""

    reply: Reply
    question: bytes
    # The records after an unmodified round trip through Twisted's objects.
    records: list[list[Record]]


class EncodedMessage(dns.Message):
    """A message that a protocol sends byte for byte."""

    def __init__(self, wire: bytes, received: float) -> None:
        super().__init__()
        self._wire = wire
        self.timeReceived = received
        # The fields are informational, and Twisted cannot parse every type.
        with suppress(Exception):
            self.fromStr(wire)

    def toStr(self) -> bytes:
        return self._wire


class Exchange:
    """Keeps one query's original request and resolved reply while a subclass's methods run."""

    def __init__(self, query: dns.Message, request: Request, render: Render, source: str) -> None:
        """`source` is the reason to report for an answer that a method has made or changed."""
        self.request = request
        # If the resolved reply is a denial, the error raised for it.
        self.error: Exception | None = None
        self.from_listener = False  # true if one of the relay's listeners started the exchange
        self._question = convert.question_of(query)
        self._render = render
        self._source = source
        self._resolved: _Resolved | None = None

    def request_for(self, message: dns.Message) -> Request:
        """The client's request, with the message's question if a method has changed that."""
        question = convert.question_of(message)
        if question in (b"", self._question):
            return self.request
        return self.request.for_question(question)

    def keep(self, reply: Reply, request: Request) -> convert.Result:
        """Remember the resolved reply, and return its records as Twisted's objects."""
        result = self._records_of(reply)
        self._resolved = _Resolved(reply, request.question, list(map(convert.to_records, result)))
        return result

    def _records_of(self, reply: Reply) -> convert.Result:
        return convert.to_result(reply, _is_authoritative(reply))

    def response(self, query: dns.Message, rcode: int, result: convert.Result) -> dns.Message:
        response = dns.Message(query.id, 1, query.opCode, query.recDes, recAv=1, rCode=rcode)
        response.maxSize = 0
        response.checkingDisabled = query.checkingDisabled
        response.queries = list(query.queries)
        response.answers, response.authority, response.additional = map(list, result)
        response.auth = any(record.isAuthoritative() for record in response.answers)
        if self._resolved and self._resolved.reply.rcode == rcode:
            response.auth |= _is_authoritative(self._resolved.reply)
            response.authenticData = bool(self._resolved.reply.flags & codes.AD)
        return response

    def denial(self, query: dns.Message) -> dns.Message:
        """Return the response for the resolved reply that `error` represents."""
        assert self._resolved is not None
        reply = self._resolved.reply
        return self.response(query, reply.rcode, self._records_of(reply))

    def encode(self, message: dns.Message) -> bytes:
        """Return the bytes for the client, with EDNS and within the client's size limit."""
        request = self.request_for(message)
        wire = self._render(self._reply_from(message, request), request)
        flags = int.from_bytes(wire[2:4]) | codes.TC * bool(message.trunc)
        if not _is_rejected(message):
            flags = flags & ~codes.AA | codes.AA * bool(message.auth)
        if message.answer:
            flags &= ~(codes.RA * (not message.recAv) | codes.AD * (not message.authenticData))
        return message.id.to_bytes(2) + flags.to_bytes(2) + wire[4:]

    def _reply_from(self, message: Any, request: Request) -> Reply:
        rcode = message.rCode
        if _is_rejected(message):
            if rcode == codes.REFUSED and not message.queries:
                rcode = request.rejection or rcode
            return Reply.build(request, Outcome.REFUSED, self._source, rcode)
        sections = message.answers, message.authority, message.additional
        records = list(map(convert.to_records, sections))
        outcome = _OUTCOMES.get(rcode, Outcome.LOCAL)
        if (resolved := self._resolved) and resolved.reply.rcode == rcode:
            if (resolved.question, resolved.records) == (request.question, records):
                return resolved.reply
            outcome = resolved.reply.outcome
        return Reply.build(request, outcome, self._source, rcode, records)


def _is_rejected(message: dns.Message) -> bool:
    """Whether Twisted has rejected the query.

    Twisted then returns the query itself with an error code, so the records in it came from the
    client.
    """
    return not message.answer and message.rCode in (codes.REFUSED, codes.NOTIMP)


def _is_authoritative(reply: Reply) -> bool:
    return reply.outcome in AUTHORITATIVE and bool(reply.flags & codes.AA)
