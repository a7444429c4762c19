"""What every stage has in common, and how stages make a chain."""

from collections.abc import Callable, Sequence
from typing import Any

from twisted.internet.defer import Deferred, fail, succeed
from twisted.names import common, dns, error

from dnsrelay.resolvers import convert
from dnsrelay.wire import codes
from dnsrelay.wire.names import MalformedError
from dnsrelay.wire.reply import Outcome, Reply
from dnsrelay.wire.request import Request

Resolve = Callable[[Request], Deferred[Reply]]


class Stage(common.ResolverBase):
    """One step of the relay, which is also a Twisted `IResolver`."""

    def resolve(self, request: Request, rest: Resolve) -> Deferred[Reply]:
        """Answer, or pass the request to the rest of the chain."""
        raise NotImplementedError

    def query(self, query: dns.Query, timeout: Sequence[int] | None = None) -> Deferred[Any]:
        # The inherited method forgets the class.
        return self._lookup(query.name.name, query.cls, query.type, timeout)

    def _lookup(self, name: bytes, cls: int, type: int, timeout: object) -> Deferred[Any]:
        try:
            request = convert.to_request(name, cls, type)
        except MalformedError:
            return fail(error.DNSFormatError(name))
        resolving = self.resolve(request, lambda _: fail(error.DomainError(name)))
        return resolving.addCallback(self._to_result, name)

    def _to_result(self, reply: Reply, name: bytes) -> convert.Result:
        own_word = reply.outcome in (Outcome.BLOCKED, Outcome.LOCAL)
        result = convert.to_result(reply, authoritative=own_word)
        if reply.rcode == codes.NOERROR:
            return result
        if reply.rcode == codes.NXDOMAIN and own_word:
            # Any other DomainError would send a ResolverChain on to its next resolver.
            raise error.AuthoritativeDomainError(name)
        message = dns.Message(answer=1, rCode=reply.rcode)
        message.answers, message.authority, message.additional = result
        raise self.exceptionForCode(reply.rcode)(message)


def chain(stages: Sequence[Stage]) -> Resolve:
    resolve: Resolve = _nobody_answers
    for stage in reversed(stages):
        resolve = _link(stage, resolve)
    return resolve


def _link(stage: Stage, rest: Resolve) -> Resolve:
    resolve = stage.resolve
    return lambda request: resolve(request, rest)


def _nobody_answers(request: Request) -> Deferred[Reply]:
    return succeed(Reply.build(request, Outcome.REFUSED, "no resolver has it", codes.REFUSED))
