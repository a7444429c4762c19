"""The DNSSEC validation status of a reply."""

from enum import StrEnum

from dnsrelay.wire import codes
from dnsrelay.wire.reply import Outcome, Reply
from dnsrelay.wire.request import Request

_FROM_UPSTREAM = (Outcome.RELAYED, Outcome.CACHED)


class Security(StrEnum):
    SECURE = "secure"
    INSECURE = "insecure"
    BOGUS = "bogus"


def security_of(reply: Reply, request: Request) -> Security | None:
    """Return the status, or None if the reply was not validated. Use only if validation is on."""
    if reply.broken_zone:
        return Security.BOGUS
    if reply.outcome not in _FROM_UPSTREAM or request.flags & codes.CD:
        return None
    return Security.SECURE if reply.flags & codes.AD else Security.INSECURE
