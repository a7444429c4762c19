"""Block rules and exceptions in Unbound's configuration format."""

import re

from dnsrelay.addresses import is_null
from dnsrelay.lists.compiling.templates import MatchScope, Parsed, name_rule
from dnsrelay.wire import names

STARTS = ("local-zone:", "local-data:", "server:")
_LOCAL_ZONE = re.compile(r"""local-zone:\s*["']?([^\s"']+)["']?\s+(\w+)""")
_LOCAL_DATA = re.compile(r"""local-data:\s*["'](\S+)(?:\s+\d+)?(?:\s+IN)?\s+A+\s+(\S+)["']""")
_BLOCKING_ZONES = {
    *("static", "deny", "refuse", "inform_deny"),
    *("always_nxdomain", "always_nodata", "always_refuse", "always_null", "always_deny"),
}
_PASSING_ZONES = {"transparent", "typetransparent", "always_transparent", "inform"}


class Unbound:
    """A `redirect` zone blocks only if its `local-data`, on a later line, is a null address."""

    def __init__(self) -> None:
        self._redirected: set[str] = set()

    def parse(self, line: str) -> Parsed:
        if line == "server:":
            return []
        if zone := _LOCAL_ZONE.fullmatch(line):
            if zone[2] in _BLOCKING_ZONES:
                return [name_rule(zone[1], line, MatchScope.TREE)]
            if zone[2] in _PASSING_ZONES:
                return [
                    name_rule(
                        zone[1], line, MatchScope.TREE, exception=True, most_specific_wins=True
                    )
                ]
            if zone[2] == "redirect":
                self._redirected.add(names.normalize(zone[1]))
                return []
        elif (data := _LOCAL_DATA.fullmatch(line)) and is_null(data[2]):
            whole_zone = names.normalize(data[1]) in self._redirected
            return [name_rule(data[1], line, MatchScope.TREE if whole_zone else MatchScope.EXACT)]
        raise ValueError("it is an Unbound setting that does not block")
