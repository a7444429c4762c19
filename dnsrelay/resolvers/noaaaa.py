"""The stage behind `--no-aaaa`."""

from twisted.internet.defer import Deferred, succeed

from dnsrelay.resolvers.base import Resolve, Stage
from dnsrelay.wire import codes
from dnsrelay.wire.reply import Reply
from dnsrelay.wire.request import Request


class NoAAAA(Stage):
    """Says that no name has an IPv6 address."""

    def resolve(self, request: Request, rest: Resolve) -> Deferred[Reply]:
        if request.type == codes.AAAA:
            return succeed(Reply.local(request, "--no-aaaa"))
        return rest(request)
