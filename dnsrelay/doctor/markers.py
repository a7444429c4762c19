"""Test queries that the relay recognises when they reach it."""

import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from twisted.internet.defer import Deferred, succeed

from dnsrelay.resolvers.base import Resolve, Stage
from dnsrelay.wire import codes
from dnsrelay.wire.reply import Outcome, Reply
from dnsrelay.wire.request import Request


@dataclass
class Marker:
    """A test query's name, which is random so that no cache has it, and whether it arrived."""

    name: str
    arrived: bool = False


class Markers(Stage):
    """Refuses marker queries, which keeps them out of the cache and the history.

    It is the first stage, but it is in the chain only while a marker is expected.
    """

    def __init__(self) -> None:
        super().__init__()
        self.expected: dict[str, Marker] = {}
        self.on_change: Callable[[], None] = lambda: None

    @contextmanager
    def new(self, zone: str) -> Iterator[Marker]:
        # The marker is a single label. With a fixed parent domain, whoever registered that domain
        # could decide whether upstreams pass the test.
        marker = Marker(f"dnsrelay-doctor-{secrets.token_hex(6)}.{zone}".rstrip("."))
        self.expected[marker.name] = marker
        self.on_change()
        try:
            yield marker
        finally:
            del self.expected[marker.name]
            self.on_change()

    def resolve(self, request: Request, rest: Resolve) -> Deferred[Reply]:
        if request.name not in self.expected:
            return rest(request)
        self.expected[request.name].arrived = True
        return succeed(Reply.build(request, Outcome.REFUSED, "a test by doctor", codes.REFUSED))
