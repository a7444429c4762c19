"""The reply that a blocked query gets."""

from dataclasses import dataclass
from typing import Self

from dnsrelay.addresses import parse_address
from dnsrelay.errors import printable
from dnsrelay.lists.rule import Rule
from dnsrelay.wire import codes, edns
from dnsrelay.wire.reply import FOREVER, Outcome, Reply, address_data
from dnsrelay.wire.request import Request

_BLOCKED = edns.extended_error(codes.EDE_BLOCKED)


@dataclass(frozen=True)
class BlockMode:
    """How to answer a blocked query: with a response code, or with fixed addresses."""

    rcode: int = codes.NXDOMAIN
    addresses: tuple[bytes, ...] = ()

    @classmethod
    def parse(cls, text: str) -> Self:
        match text.lower():
            case "nxdomain":
                return cls()
            case "refused":
                return cls(codes.REFUSED)
            case "null":
                return cls(codes.NOERROR, (bytes(4), bytes(16)))
        try:
            return cls(codes.NOERROR, (parse_address(text).packed,))
        except ValueError:
            raise ValueError(f"{text!r} is not nxdomain, null, refused or an address") from None

    def reply(self, request: Request, rule: Rule, via: str = "") -> Reply:
        reason = printable(f"{rule} via {via}" if via else str(rule))
        if rule.no_data:
            reply = Reply.local(request, reason)
        elif self.rcode == codes.REFUSED:
            reply = Reply.build(request, Outcome.BLOCKED, reason, self.rcode)
        else:
            data = address_data(request, self.addresses) if self.addresses else ()
            reply = Reply.local(request, reason, data, self.rcode)
        reply.outcome = Outcome.BLOCKED
        reply.error = _BLOCKED
        reply.reusable_seconds = FOREVER
        reply.sources, reply.via = (rule.source,), via
        return reply


NXDOMAIN = BlockMode()
