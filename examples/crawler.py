"""A crawler whose host names are resolved by dnsrelay: ads are blocked, and answers are cached.

Run it as: python crawler.py UPSTREAM URL...
"""

import sys
from typing import Any

from twisted.internet import error, task
from twisted.web.client import Agent

from dnsrelay import BlacklistResolver, CacheResolver, ResolverChain, UpstreamResolver


async def main(reactor: Any, server: str, *urls: str) -> None:
    blacklist = BlacklistResolver.from_lines(["||ads.example.org^", "tracker.example"])
    upstream = UpstreamResolver([server])
    reactor.installNameResolver(ResolverChain([blacklist, CacheResolver(), upstream]))

    agent_class: Any = Agent  # Twisted's class has no annotations
    agent = agent_class(reactor)
    for url in urls:
        try:
            response = await agent.request(b"HEAD", url.encode())
        except error.DNSLookupError:
            print(f"{url}: no address")
        else:
            print(f"{url}: {response.code}")
    upstream.close()


if __name__ == "__main__":
    task.react(main, sys.argv[1:])
