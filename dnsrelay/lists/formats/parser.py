"""Detecting the format of each line of a list, and parsing the line.

Blocking too much is the worst outcome, so a line that is not understood raises ValueError.
"""

import re
from collections.abc import Sequence

from dnsrelay.addresses import address_text, is_null
from dnsrelay.lists.compiling.templates import (
    SUBJECT,
    MatchScope,
    Parsed,
    RuleTemplate,
    address_rule,
    name_rule,
)
from dnsrelay.lists.formats import adblock, clash, dnsmasq, mosdns, pihole, smartdns, unbound
from dnsrelay.lists.formats.bind import Bind
from dnsrelay.lists.formats.hosts import read_row
from dnsrelay.lists.formats.rpz import PolicyZone
from dnsrelay.wire import names

_COMMENT_LINE = re.compile(r"[!#;]|//\s|\[(adblock|ublock|adguard).*\]$", re.IGNORECASE)
_TRAILING_COMMENT = re.compile(r"\s[!#;]")
_COSMETIC = re.compile(r"#@?[$?%]*#|\$@?\$")
_ADDRESS = re.compile(r"[\d.]+(/\d+)?|[\da-fA-F.]*:[\da-fA-F.:]*(/\d+)?")
_NAME = re.compile(r"(\*?\.)?(?![.-])[^\s*^|$/\\()\[\]{}:=]+")
_SPREADSHEET_ROW = re.compile(r'"?(0\.0\.0\.0|127\.0\.0\.1)"?[,;]')
_BLOCKING_HOST = re.compile(r"(0\.0\.0\.0|127\.0\.0\.1|::|0)\s+([\w.-]+)")

_COMMON = re.compile(
    r"(\|\||\*\.|0\.0\.0\.0 |127\.0\.0\.1 |local=/|)"
    r"(?!-|localhost)((?:[a-z0-9_-]{1,63}\.)+[a-z][a-z0-9-]{1,62})([\^/]?)"
)
_COMMON_LINES = re.compile(f"^{_COMMON.pattern}$", re.MULTILINE)
_COMMON_TEMPLATES = {
    (before, after): RuleTemplate(before + SUBJECT + after, scope, bare=not before)
    for before, after, scope in [
        ("", "", MatchScope.TREE),
        ("*.", "", MatchScope.TREE),
        ("||", "^", MatchScope.TREE),
        ("local=/", "/", MatchScope.TREE),
        ("0.0.0.0 ", "", MatchScope.EXACT),
        ("127.0.0.1 ", "", MatchScope.EXACT),
    ]
}

_PREAMBLE = re.compile(
    r"localhost[46]?(\.localdomain[46]?)?|local|broadcasthost|0\.0\.0\.0"
    r"|ip6-(localhost|loopback|localnet|mcastprefix|allnodes|allrouters|allhosts)"
)


class ListParser:
    """Parses the lines of one list in order. Some formats depend on earlier lines."""

    def __init__(self) -> None:
        self._zone = PolicyZone()
        self._unbound = unbound.Unbound()
        self._bind = Bind()
        self._for_browsers = False

    def parse_common(self, line: str) -> tuple[str, RuleTemplate] | None:
        """A fast path for the most common kinds of line. It agrees with `parse`."""
        match = _COMMON.fullmatch(line) if len(line) < names.LONGEST_NAME - 1 else None
        template = match and _COMMON_TEMPLATES.get((match[1], match[3]))
        return (match[2], template) if match and template else None

    def parse_batch(self, lines: Sequence[str]) -> tuple[Sequence[str], RuleTemplate] | None:
        """Return the lines' subjects and template, if `parse_common` finds one template for all."""
        first = self.parse_common(lines[0])
        if first is None or max(map(len, lines)) >= names.LONGEST_NAME - 1:
            return None
        found = _COMMON_LINES.findall("\n".join(lines))
        if len(found) != len(lines):
            return None
        befores, subjects, afters = zip(*found, strict=True)
        return (subjects, first[1]) if len({*befores}) == len({*afters}) == 1 else None

    def parse(self, line: str) -> Parsed:
        """Return the rules on a line. A comment has none."""
        if _COMMENT_LINE.match(line):
            self._for_browsers |= line.startswith("[")
            return []
        # In the smartdns and BIND formats, # and ; do not always start a comment.
        if setting := smartdns.LINE.match(line):
            return smartdns.parse(setting)
        if self._bind.recognises(line):
            return self._bind.parse(line)
        if comment := _TRAILING_COMMENT.search(line):
            line = line[: comment.start()].rstrip()
        if line.startswith(("|", "@@", "/", "://")):
            return adblock.parse(line)
        if dnsmasq.LINE.match(line):
            return dnsmasq.parse(line)
        if line.startswith(unbound.STARTS):
            return self._unbound.parse(line)
        if clash.LINE.match(line):
            return clash.parse(line)
        if entry := mosdns.LINE.fullmatch(line):
            return mosdns.parse(entry)
        if self._zone.continues(line):
            return []
        words = line.split()
        if not words:
            raise ValueError("it is empty")
        if _COSMETIC.search(words[0]):
            raise ValueError("it is a cosmetic rule, for browsers")
        if len(words) == 1 and not _SPREADSHEET_ROW.match(line):
            return _parse_word(line, self._for_browsers)
        if host := _BLOCKING_HOST.fullmatch(line):
            return _host_rules([(host[2], host[1])])
        if self._zone.recognises(words):
            return self._zone.parse(line)
        return _parse_hosts(line, words)


def _parse_word(word: str, for_browsers: bool) -> Parsed:
    word = word.partition("#")[0] if _NAME.fullmatch(word) else word
    if _ADDRESS.fullmatch(word):
        return [address_rule(word, word)]
    if name := _NAME.fullmatch(word):
        prefix = name[1] or ""
        if for_browsers and "." not in word[len(prefix) :]:
            raise ValueError("it is part of a URL, not a name")
        return [name_rule(word[len(prefix) :], word, MatchScope.TREE, bare=not prefix)]
    if pihole.recognises(word, for_browsers):
        return pihole.parse(word)
    return adblock.parse(word)


def _parse_hosts(line: str, words: list[str]) -> Parsed:
    if words[1:] and all(_PREAMBLE.fullmatch(word.lower()) for word in words[1:]):
        return []
    try:
        row = read_row(line)
    except ValueError:
        if _ADDRESS.fullmatch(words[0]):
            raise
        raise ValueError("it is in no known format") from None
    for _, packed in row.pairs:
        if not is_null(address_text(packed)):
            raise ValueError("it gives a real address; such lines belong in a --hosts table")
    rules = _host_rules([(name, address_text(packed)) for name, packed in row.pairs])
    return [(name, template._replace(last_day=row.last_day)) for name, template in rules]


def _host_rules(pairs: list[tuple[str, str]]) -> Parsed:
    return [
        name_rule(
            name.removeprefix("*."),
            f"{address} {name}",
            MatchScope.TREE if name.startswith("*.") else MatchScope.EXACT,
        )
        for name, address in pairs
        if not _PREAMBLE.fullmatch(name.lower())
    ]
