"""From a request to the bytes of its reply, through the chain."""

from collections.abc import Iterable
from typing import Any

from twisted.internet.defer import Deferred, fail, succeed
from twisted.names import dns, server
from twisted.python.failure import Failure

from dnsrelay import log
from dnsrelay.resolvers.base import chain
from dnsrelay.resolvers.resolverchain import ResolverChain
from dnsrelay.wire import codes
from dnsrelay.wire.fit import Channel, fit
from dnsrelay.wire.framing import frame
from dnsrelay.wire.identity import Identity
from dnsrelay.wire.reply import Outcome, Reply
from dnsrelay.wire.request import Request

_REJECTIONS = {
    codes.FORMERR: "a malformed query",
    codes.NOTIMP: "not a query",
    codes.REFUSED: "a zone transfer",
    codes.BADVERS: "an unknown EDNS version",
}


class RelayFactory(server.DNSServerFactory):
    """Asks `authorities`, `caches` and `clients` in that order. They may be any `IResolver`."""

    def __init__(
        self,
        authorities: Iterable[Any] | None = None,
        caches: Iterable[Any] | None = None,
        clients: Iterable[Any] | None = None,
        verbose: int = 0,
    ) -> None:
        authorities, caches, clients = (list(part or ()) for part in (authorities, caches, clients))
        super().__init__(authorities, caches, clients, verbose)
        roles = [Outcome.LOCAL] * len(authorities) + [Outcome.CACHED] * len(caches)
        roles += [Outcome.RELAYED] * len(clients)
        resolver: Any = ResolverChain([*authorities, *caches, *clients], _roles=roles)
        self.resolver = resolver  # which the inherited methods ask
        self._chain = chain(resolver.stages)

    def resolve(self, request: Request) -> Deferred[Reply]:
        """May fail, if a resolver has a fault: see `internal_error`."""
        if request.rejection:
            reason = _REJECTIONS[request.rejection]
            return succeed(Reply.build(request, Outcome.REFUSED, reason, request.rejection))
        try:
            return self._chain(request)
        except Exception:
            return fail()

    def messageReceived(self, message: dns.Message, proto: Any, address: Any = None) -> None:
        """The way in for Twisted's own protocols. The relay's listeners skip their decoding."""

        def send(reply: Reply, request: Request) -> None:
            if address is None:
                proto.transport.write(frame(fit(reply, request, Channel.STREAM)))
            else:
                proto.transport.write(fit(reply, request, Channel.DATAGRAM), address)

        message.maxSize = 0  # or encoding would cut it
        client = proto.transport.getPeer().host if address is None else address[0]
        request = Request.parse(message.toStr(), Identity(client))
        if request is None:
            return
        if request.rejection or self.allowQuery(message, proto, address):
            self.resolve(request).addErrback(internal_error, request).addCallback(send, request)
        else:
            send(Reply.build(request, Outcome.REFUSED, "", codes.REFUSED), request)


def internal_error(failure: Failure, request: Request) -> Reply:
    log.logger.failure("Cannot resolve {name}", failure, name=request.name)
    return Reply.failure(request, "an internal error", codes.EDE_OTHER)
