"""The queries that wait for an answer. Equal queries share one lookup."""

from collections.abc import Callable

from twisted.internet.defer import Deferred
from twisted.python.failure import Failure

from dnsrelay import limits
from dnsrelay.wire import codes
from dnsrelay.wire.reply import Reply
from dnsrelay.wire.request import Request


class InFlight:
    """The table of waiting queries, by cache key, for the forwarder and for the validator.

    Each of them has its own instance, because a query that waits for a validated answer must never
    be given an unvalidated one.
    """

    def __init__(self, abandon: Callable[[bytes], None]) -> None:
        """`abandon(key)` must stop a lookup. It is called when all its queries are cancelled."""
        self.count = 0
        self._abandon = abandon
        self._waiting: dict[bytes, list[Deferred[Reply]]] = {}

    def join(self, request: Request) -> tuple[Deferred[Reply], bool]:
        """Return the query's answer, and whether the caller has to start a lookup for it."""
        answer: Deferred[Reply] = Deferred(self._cancel)
        if self.count >= limits.QUERIES_IN_FLIGHT:
            answer.callback(Reply.failure(request, "too many queries in flight", codes.EDE_OTHER))
            return answer, False
        self.count += 1
        if request.key in self._waiting:
            self._waiting[request.key].append(answer)
            return answer, False
        self._waiting[request.key] = [answer]
        return answer, True

    def finish(self, key: bytes, result: Reply | Failure) -> None:
        waiting = self._waiting.pop(key, ())
        self.count -= len(waiting)
        for answer in waiting:
            if not answer.called:  # an earlier answer's callback may have cancelled this query
                answer.callback(result)  # this passes a Failure to the errbacks

    def _cancel(self, answer: Deferred[Reply]) -> None:
        for key, waiting in self._waiting.items():
            if answer in waiting:
                waiting.remove(answer)
                self.count -= 1
                if not waiting:
                    del self._waiting[key]
                    self._abandon(key)
                return
