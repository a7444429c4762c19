"""The stage that redirects search engines' names to their safe search hosts."""

import re
from collections.abc import Callable

from twisted.internet.defer import Deferred, succeed

from dnsrelay.policy.policy import Policy
from dnsrelay.resolvers.base import Resolve, Stage
from dnsrelay.wire import codes, names, svcb
from dnsrelay.wire.reply import Reply
from dnsrelay.wire.request import Request

_GOOGLE = re.compile(r"www\.google\.(com|cat|(com?\.)?[a-z]{2})")
_SAFE_HOSTS = {
    "www.youtube.com": "restrict.youtube.com",
    "m.youtube.com": "restrict.youtube.com",
    "youtubei.googleapis.com": "restrict.youtube.com",
    "youtube.googleapis.com": "restrict.youtube.com",
    "www.youtube-nocookie.com": "restrict.youtube.com",
    "www.bing.com": "strict.bing.com",
    "edgeservices.bing.com": "strict.bing.com",
    "duckduckgo.com": "safe.duckduckgo.com",
    "www.duckduckgo.com": "safe.duckduckgo.com",
    "start.duckduckgo.com": "safe.duckduckgo.com",
}
# Only the types that a browser uses to find a host. Mail to duckduckgo.com must not be redirected.
_TYPES = (codes.A, codes.AAAA, codes.CNAME, codes.ANY, *svcb.TYPES)


def safe_host(name: str) -> str | None:
    return "forcesafesearch.google.com" if _GOOGLE.fullmatch(name) else _SAFE_HOSTS.get(name)


class SafeSearch(Stage):
    """Answers with an alias, which the alias stage follows."""

    def __init__(self, policy: Callable[[], Policy]) -> None:
        super().__init__()
        self._policy = policy

    def resolve(self, request: Request, rest: Resolve) -> Deferred[Reply]:
        host = safe_host(request.name)
        if host and request.type in _TYPES and request.cls in (codes.IN, codes.ANY):
            if self._policy().view(request.client).safe_search:
                alias = codes.CNAME, names.to_wire(host)
                return succeed(Reply.local(request, "safe search", [alias]))
        return rest(request)
