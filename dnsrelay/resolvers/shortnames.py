"""The stage for address queries whose name has no dot, such as `nas` or `wpad`."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

from twisted.internet.defer import Deferred, succeed

from dnsrelay.resolvers.base import Resolve, Stage
from dnsrelay.upstream.routes import Routes
from dnsrelay.wire import aliases, codes, names, svcb
from dnsrelay.wire.reply import Outcome, Reply
from dnsrelay.wire.request import Request

_TYPES = (codes.A, codes.AAAA, codes.ANY, *svcb.TYPES)
_REASON = "a name with no dot"


class ShortNames(Stage):
    """Looks up a name with no dot under the local domain. The short name is never sent upstream.

    `look_up` must not send the full name to public upstreams either.
    """

    def __init__(self, domain: str, routes: Routes, look_up: Resolve) -> None:
        super().__init__()
        self._domain = domain
        self._routes = routes
        self._look_up = look_up
        self._top_level_domains = top_level_domains()

    def resolve(self, request: Request, rest: Resolve) -> Deferred[Reply]:
        name = request.name
        if "." in name or request.type not in _TYPES or not name or self._routes.is_zone(name):
            return rest(request)
        try:
            target = request.owner[:-1].lower() + names.to_wire(self._domain)
            names.read_name(target, 0)
        except names.MalformedError:  # too long
            return succeed(self._denial(request))
        return self._look_up(request.for_name(target)).addCallback(self._answer, request, target)

    def _answer(self, found: Reply, request: Request, target: bytes) -> Reply:
        if found.outcome is Outcome.FAILED:
            failure = Reply.build(request, found.outcome, found.reason, found.rcode)
            failure.error = found.error
            return failure
        if found.rcode != codes.NOERROR:
            denial = self._denial(request)
            denial.reusable_seconds = found.reusable_seconds
            return denial
        reason = found.reason if found.outcome is Outcome.LOCAL else _REASON
        return aliases.joined(request, Reply.local(request, reason, [(codes.CNAME, target)]), found)

    def _denial(self, request: Request) -> Reply:
        # NXDOMAIN for `com` would tell a resolver behind us that nothing is below it (RFC 8020).
        exists = request.name in self._top_level_domains or request.name.startswith("xn--")
        return Reply.local(request, _REASON, rcode=codes.NOERROR if exists else codes.NXDOMAIN)


def no_such_name(request: Request) -> Deferred[Reply]:
    return succeed(Reply.local(request, _REASON, rcode=codes.NXDOMAIN))


@cache
def top_level_domains() -> frozenset[str]:
    """Read the TLDs from publicsuffixlist's data file.

    Importing it would use megabytes of memory.
    """
    package = find_spec("publicsuffixlist")
    assert package and package.origin
    with Path(package.origin).with_name("public_suffix_list.dat").open(encoding="utf-8") as lines:
        rules = (line.strip() for line in lines if not line.startswith("//"))
        return frozenset(rule.rpartition(".")[2] for rule in rules)
