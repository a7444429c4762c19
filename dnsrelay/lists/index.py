"""A compiled list: a trie of names, with the line and form of the rule for each.

A name's key is the name backwards and a dot, so that the keys of its parents are
prefixes of its own. A rule for that name alone adds `$`. A network's key is its bits.
"""

import ipaddress
from collections.abc import Collection, Iterator
from typing import Any

import marisa_trie

from dnsrelay.lists import packing
from dnsrelay.lists.forms import SUBJECT, Form, Scope, canonical
from dnsrelay.lists.patterns import Patterns
from dnsrelay.lists.report import Report
from dnsrelay.lists.rule import Rank, Rule
from dnsrelay.wire import names
from dnsrelay.wire.addresses import address_text

# Raise it when the layout changes, or a line of a list or table comes to mean something else.
INDEX_VERSION = 3

_RANKS = {
    (False, False): Rank.BLOCK,
    (False, True): Rank.EXCEPTION,
    (True, False): Rank.IMPORTANT_BLOCK,
    (True, True): Rank.IMPORTANT_EXCEPTION,
}

Hit = tuple[str, int, Form]  # subject, line and form


def key_of(subject: str, scope: Scope) -> str:
    if scope is Scope.NETWORK:
        network = ipaddress.ip_network(subject)
        return _address_key(network.network_address.packed)[: 2 + network.prefixlen]
    return subject[::-1] + (".$" if scope is Scope.EXACT else ".")


def _address_key(packed: bytes) -> str:
    family = "#4" if len(packed) == 4 else "#6"
    return f"{family}{int.from_bytes(packed):0{len(packed) * 8}b}"


def _network_of(key: str) -> str:
    bits, width = key[2:], 32 if key[1] == "4" else 128
    address = address_text(int(bits.ljust(width, "0"), 2).to_bytes(width // 8))
    return address if len(bits) == width else f"{address}/{len(bits)}"


class ListIndex:
    """Reads what `compiler.compile_list` wrote, in place."""

    hidden: Collection[str] = ()  # names whose rules a program has removed

    def __init__(self, compiled: bytes, source: str) -> None:
        self.source = source
        (trie, lines, form_ids), contents = packing.unpack(compiled)
        self._compiled = compiled  # the trie points into it
        self._trie = marisa_trie.Trie().map(trie)
        self._lines = lines.cast("I")
        self._form_ids = form_ids.cast(contents["form_id_type"])
        self._forms = [_form(*fields) for fields in contents["forms"]]
        self._more = {int(key): rules for key, rules in contents["more"].items()}
        self._name_patterns = self._patterns(contents["patterns"], Scope.PATTERN)
        self._address_patterns = self._patterns(contents["patterns"], Scope.ADDRESS_PATTERN)
        self.cancelled = frozenset(contents["cancelled"])
        self.report = Report(**contents["report"])
        self.report.doubtful, self.report.doubts = contents["lone_words"]
        self.looks_exact: bool = contents["looks_exact"]
        self.exact = False
        self.clients = {n for f in self._forms for n in (*f.only_clients, *f.spared_clients)}
        self.last_days = {form.last_day for form in self._forms}
        scopes = {form.scope for form in self._forms}
        self.has_addresses = bool(scopes & {Scope.NETWORK, Scope.ADDRESS_PATTERN})

    def read_as_exact(self) -> None:
        """From now on, a bare name does not cover its subdomains. Call it before any lookup."""
        self.exact = True
        self.report.doubtful, self.report.doubts = 0, []
        self._forms = [f._replace(scope=Scope.EXACT) if f.bare else f for f in self._forms]

    def _patterns(self, rows: list[Any], scope: Scope) -> Patterns[Hit] | None:
        hits = [(pattern, line, self._forms[form]) for pattern, line, form in rows]
        wanted = [(hit[0], hit) for hit in hits if hit[2].scope is scope]
        return Patterns(wanted) if wanted else None

    def name_hits(self, name: str) -> list[Hit]:
        hits = []
        for key in self._trie.prefixes(name[::-1] + ".$"):
            subject = key.rstrip("$")[-2::-1]
            for line, form in self._rules_at(key):
                if form.scope is not (Scope.BELOW if subject == name else Scope.EXACT):
                    hits.append((subject, line, form))
        hits.reverse()  # the nearest name first
        if self._name_patterns and name:
            hits += self._name_patterns.match(name)
        return hits

    def address_hits(self, packed: bytes) -> list[Hit]:
        hits = [
            (_network_of(key), line, form)
            for key in self._trie.prefixes(_address_key(packed))
            for line, form in self._rules_at(key)
        ]
        if self._address_patterns:
            hits += self._address_patterns.match(address_text(packed))
        return hits

    def _rules_at(self, key: str) -> Iterator[tuple[int, Form]]:
        key_id = self._trie[key]
        yield self._lines[key_id], self._forms[self._form_ids[key_id]]
        for line, form_id in self._more.get(key_id, ()):
            yield line, self._forms[form_id]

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
        """The hits whose date and modifiers let them apply to a client known as `clients`."""
        found = []
        for subject, line, form in hits:
            if form.last_day < today or rdtype in form.spared_types or subject in self.hidden:
                continue
            if form.only_types and rdtype not in form.only_types:
                continue
            if form.spared_names and any(
                n in form.spared_names for n in names.name_and_parents(name)
            ):
                continue
            if form.only_clients and clients.isdisjoint(form.only_clients):
                continue
            if form.spared_clients and not clients.isdisjoint(form.spared_clients):
                continue
            text = form.text.replace(SUBJECT, subject)
            if cancelled and canonical(text) in cancelled:
                continue
            found.append((form, self._rule(subject, line, form, text, allowlist)))
        if not allowlist and any(form.rewrites and form.exception for form, _ in found):
            return [rule for form, rule in found if not form.rewrites]
        return [rule for _, rule in found]

    def _rule(self, subject: str, line: int, form: Form, text: str, allowlist: bool) -> Rule:
        if allowlist:
            return Rule(Rank.ALLOWLIST, False, self.source, line, text)
        nearness = len(subject) + (form.scope is not Scope.TREE)
        if form.scope > Scope.BELOW:
            nearness = names.LONGEST_NAME  # a pattern is about the very name
        rank, blocks = _RANKS[form.important, form.exception], not form.exception
        return Rule(
            rank, blocks, self.source, line, text, "", form.no_data, nearness, form.nearest_wins
        )


def _form(text: str, scope: int, *fields: Any) -> Form:
    rest: list[Any] = [tuple(field) if isinstance(field, list) else field for field in fields]
    return Form(text, Scope(scope), *rest)
