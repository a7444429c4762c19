"""Block rules and exceptions in dnsmasq's configuration format."""

import re

from dnsrelay.addresses import is_null
from dnsrelay.lists.compiling.templates import MatchScope, Parsed, address_rule, name_rule

LINE = re.compile(r"(address|local|server)\s*=\s*/|bogus-nxdomain\s*[= ]")


def parse(line: str) -> Parsed:
    if line.startswith("bogus-nxdomain"):  # smartdns has it too, without the =
        return [address_rule(line.removeprefix("bogus-nxdomain").strip("= \t"), line)]
    head, *zones, value = line.split("/")
    key = head.rstrip("= \t")
    passes = key != "address" and value == "#"  # # means "use the default servers"
    if value and not passes and not (key == "address" and (value == "#" or is_null(value))):
        raise ValueError("it redirects or forwards; it does not block")
    if not zones:
        raise ValueError("it names no domain")
    rules = []
    for zone in zones:
        scope = MatchScope.BELOW if zone.startswith("*.") else MatchScope.TREE
        name = zone.removeprefix("*.").removeprefix(".")
        text = f"{key}=/{zone}/{value}"
        rules.append(name_rule(name, text, scope, exception=passes, most_specific_wins=passes))
    return rules
