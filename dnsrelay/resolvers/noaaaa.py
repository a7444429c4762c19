"""The stage behind `--no-aaaa`."""

from twisted.internet.defer import Deferred, succeed

from dnsrelay.resolvers.base import Resolve, Stage
from dnsrelay.wire import codes, svcb
from dnsrelay.wire.records import Record, covered_type
from dnsrelay.wire.reply import Reply
from dnsrelay.wire.request import Request


class NoAAAA(Stage):
    """Says that no name has an IPv6 address."""

    def resolve(self, request: Request, rest: Resolve) -> Deferred[Reply]:
        if request.type == codes.AAAA:
            return succeed(Reply.local(request, "--no-aaaa"))
        if request.type in (*svcb.TYPES, codes.ANY):
            return rest(request).addCallback(_without_ipv6)
        return rest(request)


def _without_ipv6(reply: Reply) -> Reply:
    sections = list(reply.sections())
    stripped = list(map(_strip, sections))
    return reply if stripped == sections else reply.with_sections(stripped)


def _strip(records: list[Record]) -> list[Record]:
    kept = []
    altered = {codes.AAAA}  # the types whose signatures are no longer valid
    for record in records:
        if record.type in svcb.TYPES:
            rdata = svcb.without_ipv6_hints(record.rdata)
            if rdata != record.rdata:
                altered.add(record.type)
                record = record._replace(rdata=rdata)
        if record.type != codes.AAAA:
            kept.append(record)
    return [record for record in kept if covered_type(record) not in altered]
