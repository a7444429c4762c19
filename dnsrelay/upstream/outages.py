"""Describing the effect and the cure when servers are down. This module does no I/O."""

from collections.abc import Iterator, Sequence

from dnsrelay.problems import Problem, ProblemKind
from dnsrelay.upstream.health import LOOP, Upstream
from dnsrelay.upstream.routes import Route, Routes

_NOBODY_ANSWERS = "the relay can answer only from its table and its cache, so other names fail"
_CHECK_THE_NETWORK = (
    "Check this machine's network connection, and that no firewall blocks the server's port."
)
# The cure comes from the first row whose phrase appears in the cause.
_CURES = [
    (LOOP, "Stop that server from forwarding to this relay, or use another server."),
    ("not valid yet", "Set this machine's clock to the right time."),
    ("has expired", "Correct this machine's clock. If it is already right, use another server."),
    ("unknown issuer", "Give the issuer's certificate with --ca-file, if you trust the issuer."),
    (
        "certificate is not for",
        "Put the name from the certificate after a # at the end of the server's address.",
    ),
    ("TLS handshake", "Check that the server offers TLS on this port."),
    ("HTTP", "Check the server's URL, including its path."),
    ("check the URL", "Check the server's URL, including its path."),
    ("found no address", "Check the server's name, or use its IP address instead."),
    ("says REFUSED", "Allow this machine in that server's access list, or use another server."),
    ("says SERVFAIL", "Check that server's own connection and log, or use another server."),
    ("it says", "Use another server, because this one rejects the relay's queries."),
    ("refers to other", "Use a recursive resolver instead of this server."),
    ("malformed", "Check that the address and port are those of a DNS server."),
    ("refused", "Start the DNS server at that address, or correct the address and port."),
]


def cure_for(cause: str) -> str:
    """Return the cure for `cause`, which says why a query failed, as in `Upstream.problem`."""
    return next((cure for phrase, cure in _CURES if phrase in cause), _CHECK_THE_NETWORK)


def outages(routes: Routes) -> Iterator[Problem]:
    default = routes.default
    for upstream in routes.upstreams:
        if upstream.down:
            yield _server_down(upstream, routes)
    if default.fallback and not _working(default.upstreams):
        effect = _NOBODY_ANSWERS
        if working := _working(default.fallback):
            effect = f"queries go to {_names(working)}"
            if not all(upstream.spec.is_encrypted for upstream in working):
                effect += ", in plain text"
        yield Problem(
            ProblemKind.FALLBACK,
            "",
            "Every upstream is down, so the fallback is in use.",
            f"For now, {effect}.",
            "Repair one of the upstreams, and the relay goes back to it by itself.",
        )


def _server_down(upstream: Upstream, routes: Routes) -> Problem:
    default = routes.default
    zones = [route for route in routes.forwards if upstream in route.upstreams]
    effects = [_effect_on_zone(route) for route in zones]
    severe = any(not _working(route.upstreams) for route in zones)
    if upstream in default.upstreams or upstream in default.fallback:
        role = "upstream" if upstream in default.upstreams else "fallback"
        others = _working(default.upstreams) or _working(default.fallback)
        if not others:
            effect, severe = _NOBODY_ANSWERS, True
        elif role == "fallback" and not _working(default.fallback):
            effect = "the relay has no fallback in case the upstreams fail"
        else:
            effect = f"queries go to {_names(others)}"
        effects.insert(0, effect)
    else:
        role = "zone server"
    return Problem(
        ProblemKind.UPSTREAM,
        upstream.name,
        f"The {role} {upstream.name} is down: {upstream.down_because.rstrip('.')}.",
        f"For now, {', and '.join(effects)}.",
        cure_for(upstream.down_because),
        severe,
    )


def _effect_on_zone(route: Route) -> str:
    if others := _working(route.upstreams):
        return f"queries for {route.zone} go to {_names(others)}"
    return f"names in {route.zone} fail unless they are in the table or the cache"


def _working(upstreams: Sequence[Upstream]) -> list[Upstream]:
    return [upstream for upstream in upstreams if not upstream.down]


def _names(upstreams: Sequence[Upstream]) -> str:
    return " and ".join(upstream.name for upstream in upstreams)
