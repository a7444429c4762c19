"""BIND's `zone` statements, which block by serving an empty zone in place of the real one."""

import re

from dnsrelay.lists.compiling.templates import MatchScope, Parsed, name_rule

_START = re.compile(r'zone\s+"([^"]*)"')
_INSIDE = re.compile(r"[{}]|[a-z-]+\s.*;|//")
_TYPE = re.compile(r"\btype\s+([\w-]+)")


class Bind:
    """Parses `zone` statements, which may span lines. The rule is on the line with the type."""

    def __init__(self) -> None:
        self._zone: str | None = None  # set while a statement is open
        self._depth = 0

    def recognises(self, line: str) -> bool:
        if self._zone is not None and not _INSIDE.match(line):
            self._zone = None
        return self._zone is not None or bool(_START.match(line))

    def parse(self, line: str) -> Parsed:
        line = re.sub(r"(^|\s)(//|#).*", "", line)
        if start := _START.match(line):
            self._zone, self._depth = start[1], 0
        zone = self._zone or ""
        self._depth += line.count("{") - line.count("}")
        if "}" in line and self._depth <= 0:
            self._zone = None
        if not (kind := _TYPE.search(line)):
            return []
        if kind[1] not in ("master", "primary"):
            raise ValueError("it forwards or copies a zone; it does not block")
        return [name_rule(zone, f'zone "{zone}"', MatchScope.TREE)]
