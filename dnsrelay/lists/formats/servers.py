"""Blocks written as settings of dnsmasq or Unbound."""

import re

from dnsrelay.lists.forms import Parsed, Scope, name_rule
from dnsrelay.wire import names
from dnsrelay.wire.addresses import parse_address

DNSMASQ = re.compile(r"(address|local|server)\s*=\s*/")

_LOCAL_ZONE = re.compile(r"""local-zone:\s*["']?([^\s"']+)["']?\s+(\w+)""")
_LOCAL_DATA = re.compile(r"""local-data:\s*["'](\S+)(?:\s+\d+)?(?:\s+IN)?\s+A+\s+(\S+)["']""")
_BLOCKING_ZONES = {
    *("static", "deny", "refuse", "inform_deny"),
    *("always_nxdomain", "always_nodata", "always_refuse", "always_null", "always_deny"),
}


def is_null(text: str) -> bool:
    """Whether it is an address that lists give in order to block."""
    try:
        address = parse_address(text)
    except ValueError:
        return False
    return address.is_unspecified or str(address) in ("127.0.0.1", "::1")


def parse_dnsmasq(line: str) -> Parsed:
    head, *zones, value = line.split("/")
    key = head.rstrip("= \t")
    if value and not (key == "address" and (value == "#" or is_null(value))):
        raise ValueError("it redirects or forwards; it does not block")
    if not zones:
        raise ValueError("it names no domain")
    rules = []
    for zone in zones:
        scope = Scope.BELOW if zone.startswith("*.") else Scope.TREE
        name = zone.removeprefix("*.").removeprefix(".")
        rules.append(name_rule(name, f"{key}=/{zone}/{value}", scope))
    return rules


class Unbound:
    """A `redirect` zone blocks only if its `local-data`, on a later line, is a null address."""

    def __init__(self) -> None:
        self._redirected: set[str] = set()

    def parse(self, line: str) -> Parsed:
        if line == "server:":
            return []
        if zone := _LOCAL_ZONE.fullmatch(line):
            if zone[2] in _BLOCKING_ZONES:
                return [name_rule(zone[1], line, Scope.TREE)]
            if zone[2] == "redirect":
                self._redirected.add(names.normalize(zone[1]))
                return []
        elif (data := _LOCAL_DATA.fullmatch(line)) and is_null(data[2]):
            whole_zone = names.normalize(data[1]) in self._redirected
            return [name_rule(data[1], line, Scope.TREE if whole_zone else Scope.EXACT)]
        raise ValueError("it is an Unbound setting that does not block")
