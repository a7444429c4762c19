"""Rules and domain sets of Clash and Surge, as text or as YAML."""

import re

from dnsrelay.lists.compiling.templates import (
    MatchScope,
    Parsed,
    address_rule,
    keyword_rule,
    name_rule,
    pattern_rule,
)
from dnsrelay.wire import names

LINE = re.compile(
    r"(payload|rules):$|\[Rule\]$|-\s|\+\.|(DOMAIN|HOST|IP6?-CIDR|GEO|URL-|USER-|PROCESS-)[\w-]*\s*,",
    re.IGNORECASE,
)
_HEADINGS = ("payload:", "rules:", "[rule]")
_SCOPES = {"domain": MatchScope.EXACT, "domain-suffix": MatchScope.TREE}


def parse(line: str) -> Parsed:
    if line.lower() in _HEADINGS:
        return []
    item = re.sub(r"^-\s+", "", line).strip("'\"")
    return _rule(item) if "," in item else _domain_set_entry(item)


def _rule(text: str) -> Parsed:
    kind, value, *more = (part.strip() for part in text.split(","))
    kind = re.sub("^host", "domain", kind.lower())  # as Quantumult X spells it
    options = {word.lower() for word in more} - {"extended-matching", "pre-matching"}
    if "no-resolve" in options:
        raise ValueError("it is about connections to an address, not about answers")
    if not all(policy.startswith("reject") for policy in options):
        raise ValueError("it routes; it does not block")
    if kind in _SCOPES:
        return [name_rule(value.removeprefix("."), text, _SCOPES[kind])]
    if kind == "domain-keyword":
        return [keyword_rule(value, text)]
    if kind == "domain-regex":
        return [pattern_rule(value, text)]
    if kind == "domain-wildcard":
        return [pattern_rule(_wildcards(value, ".*"), text)]
    if kind in ("ip-cidr", "ip-cidr6", "ip6-cidr"):
        return [address_rule(value, text)]
    raise ValueError("it is about something that DNS does not see")


def _domain_set_entry(text: str) -> Parsed:
    if re.fullmatch(r"[\da-f.:]+/\d+", text):
        return [address_rule(text, text)]
    if "*" in text:
        return [pattern_rule(_wildcards(text, "[^.]+"), text)]
    if text.startswith("+."):
        return [name_rule(text[2:], text, MatchScope.TREE)]
    if text.startswith("."):  # a leading dot excludes the name itself only in Clash's YAML
        return [name_rule(text[1:], text, MatchScope.BELOW)]
    if "." not in text:
        raise ValueError("it is in no known format")
    return [name_rule(text, text, MatchScope.EXACT)]


def _wildcards(value: str, star: str) -> str:
    name = value.removeprefix("+.")
    names.normalize(re.sub("[*?]", "a", name))
    if not re.search(r"[^*?.]", name):
        raise ValueError("it would match too much")
    regex = re.escape(name.lower()).replace(r"\*", star).replace(r"\?", ".")
    return f"^{regex}$" if name == value else rf"(^|\.){regex}$"
