"""Sending one query to one server, with the timeout and retries that the user chose."""

from typing import Any

import dns.exception
import dns.flags
import dns.message
import dns.rcode
from twisted.internet.defer import Deferred

from dnsrelay.cli.common import Json
from dnsrelay.upstream.health import Upstream
from dnsrelay.upstream.transports.base import Attempt, TransportError
from dnsrelay.wire import codes
from dnsrelay.wire.request import Request


async def look_up(
    reactor: Any, server: Upstream, request: Request, timeout: float, retries: int
) -> Json:
    result: Json = {"server": server.name, "seconds": None, "retries": 0, "status": "", "error": ""}
    result |= {"authoritative": False, "answer": [], "additional": []}
    began = reactor.seconds()
    for retry in range(retries + 1):
        result["retries"] = retry
        outcome = await _try(reactor, server, request, timeout, with_edns=True)
        if isinstance(outcome, bytes) and outcome[3] & 15 in (codes.FORMERR, codes.NOTIMP):
            outcome = await _try(reactor, server, request, timeout, with_edns=False)
        if isinstance(outcome, bytes):
            return result | {"seconds": reactor.seconds() - began, "error": ""} | _read(outcome)
        result["error"] = f"Maximum number of retries {retries} exceeded: {outcome.reason}"
    return result


async def _try(
    reactor: Any, server: Upstream, request: Request, timeout: float, with_edns: bool
) -> bytes | TransportError:
    done: Deferred[bytes | TransportError] = Deferred()

    def finish(attempt: Attempt, outcome: bytes | TransportError) -> None:
        attempt.withdraw()
        done.callback(outcome)

    def on_unverified_error(attempt: Attempt, problem: str) -> None:
        finish(attempt, TransportError(problem))

    attempt = Attempt(request, finish, finish, with_edns, on_unverified_error)
    timer = reactor.callLater(
        timeout, finish, attempt, TransportError(f"no response in {timeout:g} s")
    )
    server.transport.send(attempt)
    outcome = await done
    if timer.active():
        timer.cancel()
    return outcome


def _read(wire: bytes) -> Json:
    try:
        message = dns.message.from_wire(wire, one_rr_per_rrset=True, ignore_trailing=True)
    except (dns.exception.DNSException, ValueError):
        return {"error": "The response is malformed"}
    status = dns.rcode.to_text(message.rcode())
    return {
        "status": status,
        "error": "" if status in ("NOERROR", "NXDOMAIN") else f"The server says {status}",
        "authoritative": bool(message.flags & dns.flags.AA),
        "answer": _records(message.answer),
        "additional": _records(message.additional),
    }


def _records(section: list[Any]) -> list[Json]:
    return [
        {
            "name": rrset.name.to_text(),
            "type": codes.type_name(rrset.rdtype),
            "ttl": rrset.ttl,
            "data": record.to_text(),
        }
        for rrset in section
        for record in rrset
    ]
