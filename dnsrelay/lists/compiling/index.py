"""A compiled list: a trie of names, with the line number and rule template of each.

A name's key is the name reversed, plus a dot. The keys of its parents are therefore prefixes of its
own key. A rule that does not cover subdomains adds `$`. A network's key is its bits.
"""

import ipaddress
from collections.abc import Collection, Iterator
from typing import Any

import marisa_trie

from dnsrelay.addresses import address_text
from dnsrelay.lists.compiling import packing
from dnsrelay.lists.compiling.patterns import Patterns
from dnsrelay.lists.compiling.report import Report
from dnsrelay.lists.compiling.templates import SUBJECT, MatchScope, RuleTemplate, canonical
from dnsrelay.lists.rule import Rank, Rule
from dnsrelay.wire import names

# Increase this when the layout changes, or when a line of a list or table changes its meaning.
INDEX_VERSION = 3

_RANKS = {
    (False, False): Rank.BLOCK,
    (False, True): Rank.EXCEPTION,
    (True, False): Rank.IMPORTANT_BLOCK,
    (True, True): Rank.IMPORTANT_EXCEPTION,
}

Hit = tuple[str, int, RuleTemplate]  # subject, line number and template


def key_of(subject: str, scope: MatchScope) -> str:
    if scope is MatchScope.NETWORK:
        network = ipaddress.ip_network(subject)
        return _address_key(network.network_address.packed)[: 2 + network.prefixlen]
    return subject[::-1] + (".$" if scope is MatchScope.EXACT else ".")


def _address_key(packed: bytes) -> str:
    family = "#4" if len(packed) == 4 else "#6"
    return f"{family}{int.from_bytes(packed):0{len(packed) * 8}b}"


def _network_of(key: str) -> str:
    bits, width = key[2:], 32 if key[1] == "4" else 128
    address = address_text(int(bits.ljust(width, "0"), 2).to_bytes(width // 8))
    return address if len(bits) == width else f"{address}/{len(bits)}"


class ListIndex:
    """Searches the output of `compiler.compile_list` without copying it."""

    hidden: Collection[str] = ()  # names whose rules a program has removed

    def __init__(self, compiled: bytes, source: str) -> None:
        self.source = source
        (trie, lines, template_ids), contents = packing.unpack(compiled)
        self._compiled = compiled  # the trie points into it
        self._trie = marisa_trie.Trie().map(trie)
        self._lines = lines.cast("I")
        self._template_ids = template_ids.cast(contents["form_id_type"])
        self._templates = [_template(*fields) for fields in contents["forms"]]
        self._more = {int(key): rules for key, rules in contents["more"].items()}
        self._name_patterns = self._patterns(contents["patterns"], MatchScope.PATTERN)
        self._address_patterns = self._patterns(contents["patterns"], MatchScope.ADDRESS_PATTERN)
        self.cancelled = frozenset(contents["cancelled"])
        self.report = Report(**contents["report"])
        self.report.doubtful, self.report.doubts = contents["lone_words"]
        self.looks_exact: bool = contents["looks_exact"]
        self.exact = False
        self.clients = {n for f in self._templates for n in (*f.only_clients, *f.excluded_clients)}
        self.last_days = {template.last_day for template in self._templates}
        scopes = {template.scope for template in self._templates}
        self.has_addresses = bool(scopes & {MatchScope.NETWORK, MatchScope.ADDRESS_PATTERN})

    def read_as_exact(self) -> None:
        """Stop bare names from covering their subdomains. Call this before any lookup."""
        self.exact = True
        self.report.doubtful, self.report.doubts = 0, []
        self._templates = [
            f._replace(scope=MatchScope.EXACT) if f.bare else f for f in self._templates
        ]

    def _patterns(self, rows: list[Any], scope: MatchScope) -> Patterns[Hit] | None:
        hits = [(pattern, line, self._templates[template]) for pattern, line, template in rows]
        wanted = [(hit[0], hit) for hit in hits if hit[2].scope is scope]
        return Patterns(wanted) if wanted else None

    def name_hits(self, name: str) -> list[Hit]:
        hits = []
        for key in self._trie.prefixes(name[::-1] + ".$"):
            subject = key.rstrip("$")[-2::-1]
            for line, template in self._rules_at(key):
                if template.scope is not (
                    MatchScope.BELOW if subject == name else MatchScope.EXACT
                ):
                    hits.append((subject, line, template))
        hits.reverse()  # the nearest name first
        if self._name_patterns and name:
            hits += self._name_patterns.match(name)
        return hits

    def address_hits(self, packed: bytes) -> list[Hit]:
        hits = [
            (_network_of(key), line, template)
            for key in self._trie.prefixes(_address_key(packed))
            for line, template in self._rules_at(key)
        ]
        if self._address_patterns:
            hits += self._address_patterns.match(address_text(packed))
        return hits

    def _rules_at(self, key: str) -> Iterator[tuple[int, RuleTemplate]]:
        key_id = self._trie[key]
        yield self._lines[key_id], self._templates[self._template_ids[key_id]]
        for line, template_id in self._more.get(key_id, ()):
            yield line, self._templates[template_id]

    def rules(
        self,
        hits: list[Hit],
        name: str,
        rdtype: int,
        today: int,
        cancelled: frozenset[str],
        allowlist: bool,
        clients: frozenset[str] = frozenset(),
    ) -> list[Rule]:
        """Return the rules of the hits whose date and modifiers apply to this query.

        `clients` holds everything that the client is known as.
        """
        found = []
        for subject, line, template in hits:
            if (
                template.last_day < today
                or rdtype in template.excluded_types
                or subject in self.hidden
            ):
                continue
            if template.only_types and rdtype not in template.only_types:
                continue
            if template.excluded_names and any(
                n in template.excluded_names for n in names.name_and_parents(name)
            ):
                continue
            if template.only_clients and clients.isdisjoint(template.only_clients):
                continue
            if template.excluded_clients and not clients.isdisjoint(template.excluded_clients):
                continue
            text = template.text.replace(SUBJECT, subject)
            if cancelled and canonical(text) in cancelled:
                continue
            found.append((template, self._rule(subject, line, template, text, allowlist)))
        if not allowlist and any(template.rewrites and template.exception for template, _ in found):
            return [rule for template, rule in found if not template.rewrites]
        return [rule for _, rule in found]

    def _rule(
        self, subject: str, line: int, template: RuleTemplate, text: str, allowlist: bool
    ) -> Rule:
        if allowlist:
            return Rule(Rank.ALLOWLIST, False, self.source, line, text)
        specificity = len(subject) + (template.scope is not MatchScope.TREE)
        if template.scope > MatchScope.BELOW:
            specificity = names.LONGEST_NAME  # a pattern counts as the closest possible match
        rank, blocks = _RANKS[template.important, template.exception], not template.exception
        return Rule(
            rank,
            blocks,
            self.source,
            line,
            text,
            "",
            template.no_data,
            specificity,
            template.most_specific_wins,
        )


def _template(text: str, scope: int, *fields: Any) -> RuleTemplate:
    rest: list[Any] = [tuple(field) if isinstance(field, list) else field for field in fields]
    return RuleTemplate(text, MatchScope(scope), *rest)
