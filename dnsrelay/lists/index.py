"""A compiled list: a trie of names, with the line and form of the rule for each.

A name's key is the name backwards and a dot, so that the keys of its parents are
prefixes of its own. A rule for that name alone adds `$`. A network's key is its bits.
"""

import ipaddress
import json
from collections.abc import Iterator
from typing import Any

import marisa_trie

from dnsrelay.lists.forms import SUBJECT, Form, Scope, canonical
from dnsrelay.lists.patterns import Patterns
from dnsrelay.lists.rule import Rank, Rule
from dnsrelay.lists.text import Report
from dnsrelay.wire import names
from dnsrelay.wire.addresses import address_text

# Raise it when the layout changes, or a line comes to mean something else.
INDEX_VERSION = 1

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

    def __init__(self, compiled: bytes, source: str) -> None:
        self.source = source
        view = memoryview(compiled)
        contents = json.loads(compiled[-4 - int.from_bytes(compiled[-4:]) : -4])
        trie_end, lines_end, forms_end = contents["ends"]
        self._compiled = compiled  # the trie points into it
        self._trie = marisa_trie.Trie().map(view[:trie_end])
        self._lines = view[trie_end:lines_end].cast("I")
        self._form_ids = view[lines_end:forms_end].cast(contents["form_id_type"])
        self._forms = [_form(*fields) for fields in contents["forms"]]
        self._more = {int(key): rules for key, rules in contents["more"].items()}
        self._name_patterns = self._patterns(contents["patterns"], Scope.PATTERN)
        self._address_patterns = self._patterns(contents["patterns"], Scope.ADDRESS_PATTERN)
        self.cancelled = frozenset(contents["cancelled"])
        self.report = Report(**contents["report"])
        scopes = {form.scope for form in self._forms}
        self.has_addresses = bool(scopes & {Scope.NETWORK, Scope.ADDRESS_PATTERN})

    def _patterns(self, rows: list[Any], scope: Scope) -> Patterns[Hit] | None:
        hits = [(pattern, line, self._forms[form]) for pattern, line, form in rows]
        wanted = [(hit[0], hit) for hit in hits if hit[2].scope is scope]
        return Patterns(wanted) if wanted else None

    def name_hits(self, name: str) -> list[Hit]:
        hits = []
        for key in self._trie.prefixes(name[::-1] + ".$"):
            subject = key.rstrip("$")[-2::-1]
            for line, form in self._rules_at(key):
                if form.scope is not Scope.BELOW or subject != name:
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
    ) -> list[Rule]:
        """The hits whose date and modifiers let them apply."""
        rules = []
        for subject, line, form in hits:
            if form.last_day < today or rdtype in form.spared_types:
                continue
            if form.only_types and rdtype not in form.only_types:
                continue
            if form.spared_names and any(
                n in form.spared_names for n in names.name_and_parents(name)
            ):
                continue
            text = form.text.replace(SUBJECT, subject)
            if cancelled and canonical(text) in cancelled:
                continue
            rank = Rank.ALLOWLIST if allowlist else _RANKS[form.important, form.exception]
            rules.append(Rule(rank, not (allowlist or form.exception), self.source, line, text))
        return rules


def _form(text: str, scope: int, *fields: Any) -> Form:
    rest: list[Any] = [tuple(field) if isinstance(field, list) else field for field in fields]
    return Form(text, Scope(scope), *rest)
