"""What a line of a list means."""

import ipaddress
import re
from enum import IntEnum
from typing import Any, NamedTuple

from dnsrelay.lists.compiling import patterns
from dnsrelay.lists.compiling.text import NO_END
from dnsrelay.wire import names

SUBJECT = "\0"  # the placeholder for the name in a template's text


class MatchScope(IntEnum):
    """What a rule matches. The rule's subject is the name, network or pattern that it is about."""

    EXACT = 0  # the subject is a name
    TREE = 1  # a name, with its subdomains
    BELOW = 2  # a name's subdomains only
    PATTERN = 3  # a regular expression for names
    NETWORK = 4  # an address or network that answers point into
    ADDRESS_PATTERN = 5  # a regular expression for addresses


class RuleTemplate(NamedTuple):
    """A rule without its subject. A list with a million lines needs only a few templates."""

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
    rewrites: bool = False  # $dnsrewrite; its exceptions affect only other $dnsrewrite rules
    most_specific_wins: bool = False  # an exception that a block of a longer name overrides
    only_clients: tuple[str, ...] = ()  # as `parse_client` returns them
    excluded_clients: tuple[str, ...] = ()


Parsed = list[tuple[str, RuleTemplate]]  # each subject with its template


def name_rule(typed: str, text: str, scope: MatchScope, **options: Any) -> tuple[str, RuleTemplate]:
    name = names.normalize(typed)
    return name, RuleTemplate(text.replace(name, SUBJECT), scope, **options)


def pattern_rule(regex: str, text: str, **options: Any) -> tuple[str, RuleTemplate]:
    patterns.checked(regex)
    return regex, RuleTemplate(text, MatchScope.PATTERN, **options)


def keyword_rule(keyword: str, text: str) -> tuple[str, RuleTemplate]:
    """Return a rule for every name that contains the keyword."""
    if not re.fullmatch(r"[\w.-]{3,253}", keyword, re.ASCII):
        raise ValueError("its keyword is too short, or cannot be part of a name")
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
    """Normalise an Adblock rule, so that it equals the $badfilter rule that cancels it."""
    pattern, dollar, modifiers = text.rpartition("$")
    if not dollar:
        return text.lower()
    kept = sorted(set(modifiers.lower().split(",")) - {"badfilter"})
    return pattern.lower() + ("$" + ",".join(kept) if kept else "")
