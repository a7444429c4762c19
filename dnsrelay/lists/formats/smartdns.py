"""Block rules and exceptions in smartdns's configuration format."""

import re
from typing import Any

from dnsrelay.addresses import is_null
from dnsrelay.lists.compiling.templates import MatchScope, Parsed, name_rule, pattern_rule
from dnsrelay.wire import codes, names

LINE = re.compile(
    r"address\s+/([^/\s]*)/\s*(\S*)|domain-rules\s+/([^/\s]*)/.*?\s-a(?:ddress)?\s+(\S+)"
)
_TYPES = {"4": (codes.A,), "6": (codes.AAAA,)}


def parse(line: re.Match[str]) -> Parsed:
    domain, value = filter(lambda group: group is not None, line.groups())
    options, text = _options(value), line[0]
    if domain.startswith("-."):
        return [name_rule(domain[2:], text, MatchScope.EXACT, **options)]
    if domain.startswith("*."):
        return [name_rule(domain[2:], text, MatchScope.BELOW, **options)]
    if domain.startswith("*"):
        return [pattern_rule(re.escape(names.normalize(domain[1:])) + "$", text, **options)]
    return [name_rule(domain.removeprefix("."), text, MatchScope.TREE, **options)]


def _options(value: str) -> dict[str, Any]:
    """`#` blocks and `-` makes an exception. A following 4 or 6 limits it to IPv4 or IPv6."""
    if is_null(value):
        return {}
    if not re.fullmatch(r"[#-][46]?", value):
        raise ValueError("it redirects or forwards; it does not block")
    types, passes = _TYPES.get(value[1:], ()), value[0] == "-"
    return {
        "only_types": types,
        "no_data": bool(types),
        "exception": passes,
        "most_specific_wins": passes,
    }
