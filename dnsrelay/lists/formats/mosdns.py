"""The domain set format of mosdns, which V2Ray also uses."""

import re

from dnsrelay.lists.compiling.templates import (
    MatchScope,
    Parsed,
    keyword_rule,
    name_rule,
    pattern_rule,
)

LINE = re.compile(r"(full|domain|keyword|regexp):(\S+?)(?:[:\s,]+@\S+)*")


def parse(line: re.Match[str]) -> Parsed:
    text, kind, value = line[0], line[1], line[2]
    if kind == "keyword":
        return [keyword_rule(value, text)]
    if kind == "regexp":
        return [pattern_rule(value, text)]
    return [name_rule(value, text, MatchScope.EXACT if kind == "full" else MatchScope.TREE)]
