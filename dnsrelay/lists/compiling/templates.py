"""What a line of a list means."""

import ipaddress
import re
from enum import IntEnum
from typing import Any, NamedTuple

from dnsrelay.lists.compiling import patterns
from dnsrelay.lists.compiling.text import NO_END
from dnsrelay.wire import names

SUBJECT = "\0"  # stands for the name in a form's text


class MatchScope(IntEnum):
    EXACT = 0  # the subject is a name
    TREE = 1  # a name, with its subdomains
    BELOW = 2  # a name's subdomains only
    PATTERN = 3  # a regular expression for names
    NETWORK = 4  # an address or network that answers point into
    ADDRESS_PATTERN = 5  # a regular expression for addresses


class RuleTemplate(NamedTuple):
    """A rule less its subject. The million lines of a list have a handful of forms."""

    text: str
    scope: MatchScope
    exception: bool = False
    important: bool = False
    cancels: bool = False  # $badfilter
    only_types: tuple[int, ...] = ()
    excluded_types: tuple[int, ...] = ()
    excluded_names: tuple[str, ...] = ()
    last_day: int = NO_END
    bare: bool = False  # a name alone, which in an exact list does not cover its subdomains
    no_data: bool = False  # the answer is an empty NOERROR, whatever the block mode
    rewrites: bool = False  # $dnsrewrite, whose exceptions concern only other such rules
    nearest_wins: bool = False  # an exception that yields to a block of a longer name
    only_clients: tuple[str, ...] = ()  # as `parse_client` gives them
    excluded_clients: tuple[str, ...] = ()


Parsed = list[tuple[str, RuleTemplate]]  # each subject with its form


def name_rule(typed: str, text: str, scope: MatchScope, **options: Any) -> tuple[str, RuleTemplate]:
    name = names.normalize(typed)
    return name, RuleTemplate(text.replace(name, SUBJECT), scope, **options)


def pattern_rule(regex: str, text: str, **options: Any) -> tuple[str, RuleTemplate]:
    patterns.checked(regex)
    return regex, RuleTemplate(text, MatchScope.PATTERN, **options)


def keyword_rule(keyword: str, text: str) -> tuple[str, RuleTemplate]:
    """For every name that holds it."""
    if not re.fullmatch(r"[\w.-]{3,253}", keyword, re.ASCII):
        raise ValueError("its keyword is too short, or is no part of a name")
    return pattern_rule(re.escape(keyword.lower()), text)


def address_rule(typed: str, text: str, **options: Any) -> tuple[str, RuleTemplate]:
    try:
        network = ipaddress.ip_network(typed, strict=False)
    except ValueError:
        raise ValueError(f"{typed[:80]!r} is not an address or network") from None
    if network.prefixlen == 0 or typed == text in ("0.0.0.0", "127.0.0.1", "::", "::1"):
        raise ValueError("it is a null address with no name")
    whole = network.prefixlen == network.max_prefixlen
    subject = str(network.network_address if whole else network)
    return subject, RuleTemplate(text.replace(subject, SUBJECT), MatchScope.NETWORK, **options)


def canonical(text: str) -> str:
    """One spelling for an Adblock rule and the $badfilter rule that cancels it."""
    pattern, dollar, modifiers = text.rpartition("$")
    if not dollar:
        return text.lower()
    kept = sorted(set(modifiers.lower().split(",")) - {"badfilter"})
    return pattern.lower() + ("$" + ",".join(kept) if kept else "")
