"""From a request to the bytes of its reply, through the chain and a subclass's methods."""

import time
from collections.abc import Iterable
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

from twisted.internet import defer
from twisted.internet.defer import Deferred, fail, succeed
from twisted.names import dns, error, server
from twisted.python.failure import Failure

from dnsrelay import log
from dnsrelay.identity import NOBODY, Identity
from dnsrelay.resolvers import convert
from dnsrelay.resolvers.base import Records, refuse_unanswered
from dnsrelay.resolvers.resolverchain import ResolverChain
from dnsrelay.server.exchange import EncodedMessage, Exchange, Render
from dnsrelay.wire import codes
from dnsrelay.wire.framing import frame
from dnsrelay.wire.render import Channel, render_response
from dnsrelay.wire.reply import Outcome, Reply
from dnsrelay.wire.request import Request

Address = tuple[Any, ...] | None  # the client's address for a datagram, or None on a stream

_REJECTIONS = {
    codes.FORMERR: "a malformed query",
    codes.NOTIMP: "not a query",
    codes.REFUSED: "a zone transfer",
    codes.BADVERS: "an unknown EDNS version",
}
# The first match is used. Twisted's own factory turns every DomainError into NXDOMAIN.
_RCODES = {
    error.DNSFormatError: codes.FORMERR,
    error.DNSNotImplementedError: codes.NOTIMP,
    error.DNSQueryRefusedError: codes.REFUSED,
    error.DNSServerError: codes.SERVFAIL,
    error.DNSUnknownError: codes.SERVFAIL,
    error.DNSQueryTimeoutError: codes.SERVFAIL,
    defer.TimeoutError: codes.SERVFAIL,
    error.DomainError: codes.NXDOMAIN,
    error.AuthoritativeDomainError: codes.NXDOMAIN,
}
_HOOKS = [
    *["protocol", "buildProtocol", "connectionMade", "connectionLost"],
    *["messageReceived", "allowQuery", "handleQuery", "gotResolverResponse", "gotResolverError"],
    *["handleInverseQuery", "handleStatus", "handleNotify", "handleOther", "sendReply"],
]
_PLAIN_PROTOCOLS = (dns.DNSDatagramProtocol, dns.DNSProtocol)  # others may override writeMessage
_EXCHANGE = "_dnsrelay_exchange"  # an attribute of the message, which keeps the exchange alive


class RelayFactory(server.DNSServerFactory):
    """A `DNSServerFactory` with EDNS, clean truncation and the upstream's own response codes.

    A subclass may override any documented method of `DNSServerFactory`. Each is called in Twisted's
    order and with Twisted's arguments, behind Twisted's protocols and in a `RelayService` alike.

    Args:
        authorities: Resolvers that are asked first. They may be any `IResolver`.
        caches: Resolvers that are asked next, and that keep the answers of `clients`.
        clients: Resolvers that are asked last.
        verbose: With 1, log each query as Twisted does. With 2, log the records too.

    Attributes:
        resolver: A `ResolverChain` of all those resolvers. Any `IResolver` may take its place.

    Raises:
        TypeError: If one of them is not a resolver.
    """

    def __init__(
        self,
        authorities: Iterable[Any] | None = None,
        caches: Iterable[Any] | None = None,
        clients: Iterable[Any] | None = None,
        verbose: int = 0,
    ) -> None:
        if any(hasattr(part, "query") for part in (authorities, caches, clients)):
            raise TypeError("give the resolvers as a list, even if there is only one")
        parts = [list(part or ()) for part in (authorities, caches, clients)]
        super().__init__(parts[0], parts[1], parts[2], verbose)
        outcomes = Outcome.LOCAL, Outcome.CACHED, Outcome.RELAYED
        roles = {id(one): role for part, role in zip(parts, outcomes, strict=True) for one in part}
        self.resolver = ResolverChain([one for part in parts for one in part], _roles=roles)
        # Finds the exchange for a message that a subclass created. Only the ID links such a message
        # to its query.
        self._exchanges: WeakValueDictionary[object, Exchange] = WeakValueDictionary()

    @property
    def resolver(self) -> Any:
        return self._resolver

    @resolver.setter
    def resolver(self, resolver: Any) -> None:
        self._resolver = resolver
        self._chain = resolver if isinstance(resolver, ResolverChain) else ResolverChain([resolver])

    def _needs_messages(self) -> bool:
        """Whether an override or verbose logging needs a `dns.Message`. If not, none is built."""
        return bool(self.verbose) or any(
            name in vars(self) or getattr(type(self), name) is not getattr(RelayFactory, name)
            for name in _HOOKS
        )

    def resolve(self, request: Request) -> Deferred[Reply]:
        # The relay's listeners call this. The Deferred fails if a resolver has a bug: see
        # `internal_error`.
        if request.rejection:
            reason = _REJECTIONS[request.rejection]
            return succeed(Reply.build(request, Outcome.REFUSED, reason, request.rejection))
        try:
            return self._chain.resolve(request, refuse_unanswered)
        except Exception:
            return fail()

    def messageReceived(self, message: dns.Message, proto: Any, address: Address = None) -> None:
        """Drop a response. Pass anything else to `allowQuery`, then to its opcode's handler.

        Args:
            message: What the client sent.
            proto: The protocol that received it.
            address: The client's host and port, or None on a stream.
        """
        if message.answer:
            return
        if self._needs_messages() or type(proto) not in _PLAIN_PROTOCOLS:
            self._exchange_of(message, proto, address)
            return super().messageReceived(message, proto, address)  # type: ignore[no-any-return]

        def send(reply: Reply) -> None:
            if address is None:
                proto.transport.write(frame(render_response(reply, request, Channel.STREAM)))
            else:
                proto.transport.write(render_response(reply, request, Channel.DATAGRAM), address)

        request = _request_of(message, proto, address)
        self.resolve(request).addErrback(internal_error, request).addCallback(send)

    def handleQuery(self, message: dns.Message, protocol: Any, address: Address) -> Deferred[None]:
        """Resolve the question, then call `gotResolverResponse` or `gotResolverError`.

        Args:
            message: The query. An override may change its question first.
            protocol: The protocol that received it.
            address: The client's host and port, or None on a stream.

        Returns:
            A Deferred that fires when the reply has been sent.
        """

        def to_result(reply: Reply) -> convert.Result:
            result = exchange.keep(reply, request)
            if reply.rcode:
                name = message.queries[0].name.name if message.queries else b""
                exchange.error = self._chain._error_for(reply, name)
                raise exchange.error
            return result

        exchange = self._exchange_of(message, protocol, address)
        request = exchange.request_for(message)
        resolving = self.resolve(request).addCallback(to_result)
        sending = resolving.addCallback(self.gotResolverResponse, protocol, message, address)
        return sending.addErrback(self.gotResolverError, protocol, message, address)

    def gotResolverResponse(
        self, response: Records, protocol: Any, message: dns.Message, address: Address
    ) -> None:
        """Make a NOERROR response of the records, and pass it to `sendReply`.

        Nothing is cached here, so an override's changes reach only this client.

        Args:
            response: The answer, authority and additional records.
            protocol: The protocol that received the query.
            message: The query.
            address: The client's host and port, or None on a stream.
        """
        exchange = self._exchange_of(message, protocol, address)
        reply = exchange.response(message, codes.NOERROR, response)
        self.sendReply(protocol, _tied(reply, exchange, message), address)
        if self.verbose:
            log.logger.info("Lookup found {count} records", count=sum(map(len, response)))

    def gotResolverError(
        self, failure: Failure, protocol: Any, message: dns.Message, address: Address
    ) -> None:
        """Make a response with the response code for the failure, and pass it to `sendReply`.

        A denial keeps its SOA and aliases. An unexpected error is logged, and becomes SERVFAIL.

        Args:
            failure: `AuthoritativeDomainError` for a blocked name, or an error of
                `twisted.names.error` that tells the response code.
            protocol: The protocol that received the query.
            message: The query.
            address: The client's host and port, or None on a stream.
        """
        exchange = self._exchange_of(message, protocol, address)
        if failure.value is exchange.error:
            reply = exchange.denial(message)
        elif kind := failure.check(*_RCODES):
            reply = exchange.response(message, _RCODES[kind], convert.records_in(failure))
            reply.auth |= kind is error.AuthoritativeDomainError
        else:
            request = exchange.request_for(message)
            exchange.keep(internal_error(failure, request), request)
            reply = exchange.denial(message)
        exchange.error = None  # its traceback would keep the message in a cycle
        self.sendReply(protocol, _tied(reply, exchange, message), address)
        if self.verbose:
            log.logger.info("Lookup failed")

    def sendReply(self, protocol: Any, message: dns.Message, address: Address) -> None:
        """Send a response, with EDNS if the query had it, and cut to the client's size limit.

        Records that no method has changed go out byte for byte. Changed ones lose the AD flag.

        Args:
            protocol: The protocol whose `writeMessage` sends it.
            message: The response.
            address: The client's host and port, or None on a stream.
        """
        wire = self._exchange_of(message, protocol, address).encode(message)
        received = getattr(message, "timeReceived", None) or time.time()
        super().sendReply(protocol, EncodedMessage(wire, received), address)

    def _exchange_of(self, message: dns.Message, protocol: Any, address: Address) -> Exchange:
        exchange: Exchange | None = getattr(message, _EXCHANGE, None)
        if exchange is None and (known := self._exchanges.get((id(protocol), address, message.id))):
            # Behind Twisted's protocols, another query with that ID is the client's own retry.
            if message.answer or message.rCode or known.from_listener:
                exchange = known
                setattr(message, _EXCHANGE, exchange)
        if exchange is None:
            render = partial(
                render_response, channel=Channel.STREAM if address is None else Channel.DATAGRAM
            )
            request = _request_of(message, protocol, address)
            exchange = self._begin_exchange(message, protocol, address, request, render)
        return exchange

    def _begin_exchange(
        self, query: dns.Message, protocol: Any, address: Address, request: Request, render: Render
    ) -> Exchange:
        exchange = Exchange(query, request, render, type(self).__name__)
        self._exchanges[id(protocol), address, query.id] = exchange
        setattr(query, _EXCHANGE, exchange)
        return exchange


def _tied(response: Any, exchange: Exchange, query: dns.Message) -> Any:
    setattr(response, _EXCHANGE, exchange)
    response.timeReceived = getattr(query, "timeReceived", None)
    return response


def _request_of(message: dns.Message, protocol: Any, address: Address) -> Request:
    """Return the message as a Request. For a response, build the simplest matching request."""
    query = dns.Message(message.id, 0, message.opCode, message.recDes, maxSize=0)
    query.authenticData, query.checkingDisabled = message.authenticData, message.checkingDisabled
    query.queries = message.queries
    if not message.answer:
        query.answers, query.authority = message.answers, message.authority
        query.additional = message.additional
    request = Request.parse(query.toStr(), _client_of(protocol, address))
    assert request is not None
    return request


def _client_of(protocol: Any, address: Address) -> Identity:
    if address is not None:
        return Identity(address[0])
    transport = getattr(protocol, "transport", None)
    host = transport and getattr(transport.getPeer(), "host", "")  # a UNIX socket has none
    return Identity(host) if host else NOBODY


def internal_error(failure: Failure, request: Request) -> Reply:
    log.logger.failure("Cannot resolve {name}", failure, name=request.name)
    return Reply.failure(request, "an internal error", codes.EDE_OTHER)
