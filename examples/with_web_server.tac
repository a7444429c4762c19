"""The relay beside a web server, which shows the names that were blocked most often.

Run it as: UPSTREAM=192.168.1.1 twistd -ny with_web_server.tac
"""

import os
from collections import Counter
from typing import Any

from twisted.application import service, strports
from twisted.web import resource, server

from dnsrelay import BlacklistResolver, RelayService
from dnsrelay.service import QueryEvent

blocked: Counter[str] = Counter()


def count(query: QueryEvent) -> None:
    if query.outcome == "blocked":
        blocked[query.name] += 1


class Ranking(resource.Resource):
    isLeaf = True

    def render_GET(self, request: Any) -> bytes:
        request.setHeader("Content-Type", "text/plain")
        return "".join(f"{n} {name}\n" for name, n in blocked.most_common(10)).encode()


relay = RelayService(
    port=os.environ.get("DNS_PORT", 5300),
    upstream=os.environ["UPSTREAM"],
    resolvers=[BlacklistResolver.from_lines(["ads.example.org"])],
)
relay.observe(count)

# These parts of Twisted have no annotations.
make_application: Any = service.Application
make_site: Any = server.Site
make_ranking: Any = Ranking

application = make_application("relay and web server")
relay.setServiceParent(application)
web_port = os.environ.get("WEB_PORT", 8080)
web: Any = strports.service(f"tcp:{web_port}:interface=127.0.0.1", make_site(make_ranking()))
web.setServiceParent(application)
