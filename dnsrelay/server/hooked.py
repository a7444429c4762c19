"""The dispatcher for a factory whose methods are overridden."""

import struct
import weakref
from contextlib import suppress
from typing import Any

from twisted.names import dns
from twisted.python.failure import Failure

from dnsrelay.server.bridge import Bridge
from dnsrelay.server.dispatcher import Dispatcher, PendingQuery, SentAnswer
from dnsrelay.server.factory import RelayFactory, internal_error
from dnsrelay.wire.names import MalformedError
from dnsrelay.wire.render import render_response
from dnsrelay.wire.reply import Outcome, Reply
from dnsrelay.wire.request import Request


class HookedDispatcher(Dispatcher):
    """Decodes each query for `messageReceived`.

    The packet cache is off, because hits would bypass that method.
    """

    @property
    def hooks(self) -> RelayFactory:
        return self.factory

    def _cache_packet(self, sent: SentAnswer, event: object) -> None:
        pass

    def _resolve(self, pending: PendingQuery) -> None:
        message = dns.Message()
        try:
            message.fromStr(pending.packet)
        except Exception:  # Twisted's protocols drop such a query. We send a bare FORMERR.
            reply = Reply.build(pending.request, Outcome.REFUSED, "a malformed query", dns.EFORMAT)
            return self._answer(reply, pending)
        bridge = pending.send
        assert isinstance(bridge, Bridge)
        self._hand_over(message, bridge, pending)

    def _hand_over(self, message: dns.Message, bridge: Bridge, pending: PendingQuery) -> None:
        def render(reply: Reply, request: Request) -> bytes:
            rendered.append(reply)
            addresses = self._rotation.addresses_in(reply, request)
            arranged = self._rotation.arrange(reply, request, addresses) if addresses else reply
            return render_response(arranged, request, pending.client.channel)

        def send(response: bytes) -> None:
            finished()
            bridge(response)
            reply = rendered[-1] if rendered else _read(response, pending.request, factory)
            self._record_answer(SentAnswer(pending, reply, [], reply, response))

        factory, protocol = self.hooks, bridge.protocol
        address = bridge.address_of(pending.client.identity.address)
        rendered: list[Reply] = []
        exchange = factory._begin_exchange(message, protocol, address, pending.request, render)
        exchange.from_listener = True
        # A method may drop a query silently, so the query ends when its message is
        # garbage-collected.
        finished = weakref.finalize(exchange, self._finished)
        bridge.expect(pending.packet, send)
        try:
            if address is None:  # as Twisted's stream protocol calls it
                factory.messageReceived(message, protocol)
            else:
                factory.messageReceived(message, protocol, address)
        except Exception:
            reply = internal_error(Failure(), pending.request)
            if bridge.is_waiting(pending.packet, send):
                bridge.respond(render(reply, pending.request))

    def _finished(self) -> None:
        self.in_flight -= 1


def _read(response: bytes, request: Request, factory: Any) -> Reply:
    """Parse, for the log, a response that a method wrote without the base `sendReply`."""
    reply = Reply.build(request, Outcome.LOCAL)
    with suppress(MalformedError, struct.error):
        reply = Reply.parse(response)
    reply.outcome, reply.reason = Outcome.LOCAL, type(factory).__name__
    return reply
