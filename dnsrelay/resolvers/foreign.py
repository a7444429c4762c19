"""Using a third-party `IResolver` as a stage of our chain."""

from typing import Any

from twisted.internet import defer
from twisted.internet.defer import Deferred
from twisted.names import error
from twisted.python.failure import Failure

from dnsrelay.resolvers import convert
from dnsrelay.resolvers.base import Resolve, Stage
from dnsrelay.wire import codes
from dnsrelay.wire.reply import Outcome, Reply
from dnsrelay.wire.request import Request


class ForeignStage(Stage):
    """Adapts an `IResolver`. If that resolver has no answer, the query goes to the next stage."""

    def __init__(self, resolver: Any, outcome: Outcome, last: bool) -> None:
        super().__init__()
        self._resolver = resolver
        self._name = type(resolver).__name__
        self._outcome = outcome
        self._last = last

    def resolve(self, request: Request, rest: Resolve) -> Deferred[Reply]:
        if "\\046" in request.name:  # Twisted would split a label that contains a dot
            return rest(request)
        asking: Deferred[Any] = defer.maybeDeferred(self._resolver.query, convert.to_query(request))
        return asking.addCallbacks(
            lambda result: self._answered(result, request),
            lambda failure: self._declined(failure, request, rest),
        )

    def _answered(self, result: Any, request: Request) -> Reply:
        try:
            answers, authority, additional = result
            sections = list(answers), list(authority), list(additional)
            return convert.to_reply(request, sections, self._outcome, self._name)
        except (TypeError, ValueError, AttributeError) as fault:
            wanted = "three lists of dns.RRHeader, or raise DomainError"
            raise TypeError(f"{self._name}.query gave {result!r:.80}. Give {wanted}.") from fault

    def _declined(self, failure: Failure, request: Request, rest: Resolve) -> Any:
        if failure.check(error.AuthoritativeDomainError):
            return Reply.build(request, Outcome.LOCAL, self._name, codes.NXDOMAIN, flags=codes.AA)
        if failure.check(error.DNSNameError):
            result = convert.records_in(failure)
            return convert.to_reply(request, result, self._outcome, self._name, codes.NXDOMAIN)
        failure.trap(error.DomainError, defer.TimeoutError, NotImplementedError)
        if self._last and failure.type is not error.DomainError:
            return Reply.failure(request, f"{self._name} failed", codes.EDE_OTHER)
        return rest(request).addCallback(self._offer_to_cache, request)

    def _offer_to_cache(self, reply: Reply, request: Request) -> Reply:
        if hasattr(self._resolver, "cacheResult") and reply.answer_count and not reply.rcode:
            result = convert.to_result(reply, authoritative=False)
            self._resolver.cacheResult(convert.to_query(request), result)
        return reply
