"""Compiling a list into the bytes that `ListIndex` reads."""

import dataclasses
from array import array
from collections.abc import Sequence
from itertools import compress, islice

import marisa_trie

from dnsrelay import limits
from dnsrelay.lists import packing
from dnsrelay.lists.formats.parser import ListParser
from dnsrelay.lists.forms import SUBJECT, Form, Scope, canonical
from dnsrelay.lists.index import key_of
from dnsrelay.lists.report import Report
from dnsrelay.lists.text import NO_END, numbered_lines, split_date

_MOST_SAMPLED = 50_000
_EXACT_IF_ONE_IN = 20
_LINES_AT_ONCE = 128


class _Compiler:
    def __init__(self) -> None:
        self.report = Report()
        self._keys = packing.Keys(limits.RULES_IN_A_LIST)
        self._lines = array("I")
        self._form_ids = array("I")
        self._forms: dict[Form, int] = {}
        self._patterns: list[tuple[str, int, int]] = []
        self._cancelled: list[str] = []
        self._lone_words = Report()

    def add(self, subject: str, form: Form, line: int) -> None:
        self.report.rules += 1
        if form.cancels:
            self._cancelled.append(canonical(form.text.replace(SUBJECT, subject)))
            return
        if form.bare and "." not in subject:
            word = form.text.replace(SUBJECT, subject)
            self._lone_words.doubt(
                line,
                f"the lone word {word!r} covers the whole top-level domain .{subject}; "
                f"put # before a heading, or write *.{subject} if that is meant",
            )
        form_id = self._forms.setdefault(form, len(self._forms))
        if form.scope in (Scope.PATTERN, Scope.ADDRESS_PATTERN):
            self._patterns.append((subject, line, form_id))
        else:
            self._keys.append(key_of(subject, form.scope))
            self._lines.append(line)
            self._form_ids.append(form_id)

    def add_alike(self, subjects: Sequence[str], form: Form, lines: Sequence[int]) -> None:
        """For names of several labels, in one of the common forms."""
        self.report.rules += len(subjects)
        ending = key_of("", form.scope)
        self._keys.extend([subject[::-1] + ending for subject in subjects])
        self._lines.extend(lines)
        self._form_ids.extend([self._forms.setdefault(form, len(self._forms))] * len(subjects))

    def finish(self) -> bytes:
        # Nested tries would halve its size, but take half as long again to build and to search.
        trie = marisa_trie.Trie(self._keys, num_tries=1)
        forms = list(self._forms)
        lines = array("I", [0]) * len(trie)
        form_ids = array("H" if len(forms) <= 0xFFFF else "I", [0]) * len(trie)
        more: dict[int, list[tuple[int, int]]] = {}
        key_ids = array("I", map(trie.__getitem__, self._keys))
        for key_id, line, form_id in zip(key_ids, self._lines, self._form_ids, strict=True):
            if not lines[key_id]:
                lines[key_id], form_ids[key_id] = line, form_id
            elif not _repeats(forms[form_ids[key_id]], forms[form_id]):
                more.setdefault(key_id, []).append((line, form_id))
        contents = {
            "form_id_type": form_ids.typecode,
            "forms": forms,
            "more": more,
            "patterns": self._patterns,
            "cancelled": self._cancelled,
            "looks_exact": self._is_domain_set(forms) or self._nests(trie, forms, form_ids),
            "lone_words": [self._lone_words.doubtful, self._lone_words.doubts],
            "report": dataclasses.asdict(self.report),
        }
        return packing.pack([trie.tobytes(), lines.tobytes(), form_ids.tobytes()], contents)

    def _count(self, form_ids: set[int]) -> int:
        return sum(map(form_ids.__contains__, self._form_ids)) if form_ids else 0

    def _is_domain_set(self, forms: list[Form]) -> bool:
        """Surge's and Clash's sets mark the names that cover their subdomains, and no others."""
        bare = self._count({number for number, form in enumerate(forms) if form.bare})
        marks = (f".{SUBJECT}", f"+.{SUBJECT}")
        marked = self._count({number for number, form in enumerate(forms) if form.text in marks})
        return 0 < bare <= marked * _EXACT_IF_ONE_IN and bare + marked == self.report.rules

    def _nests(self, trie: marisa_trie.Trie, forms: list[Form], form_ids: "array[int]") -> bool:
        """Whether enough bare names lie under another, which only exact matching gives a point."""
        if not any(form.bare for form in forms):
            return False
        is_bare = [form.bare for form in forms]
        bare = compress(self._keys, map(is_bare.__getitem__, self._form_ids))
        step = self._count({n for n, form in enumerate(forms) if form.bare}) // _MOST_SAMPLED + 1
        sample = set(islice(bare, 0, None, step))
        nested = 0
        for key in sample:
            parents = [above for above in trie.prefixes(key[:-1]) if above.count(".") > 1]
            nested += any(forms[form_ids[trie[parent]]].bare for parent in parents)
        return nested > 0 and nested * _EXACT_IF_ONE_IN >= len(sample)


def _repeats(first: Form, later: Form) -> bool:
    """Whether a later rule for the same name adds nothing, as `:: name` after `0.0.0.0 name`."""
    could_be_cancelled = "|" in first.text and first.text != later.text
    return first[1:] == later[1:] and not could_be_cancelled


def compile_list(data: bytes, watch: packing.Watch = iter) -> bytes:
    compiler = _Compiler()
    parser = ListParser()
    numbered = iter(watch(numbered_lines(data)))
    while block := list(islice(numbered, _LINES_AT_ONCE)):
        numbers, lines = zip(*block, strict=True)
        if alike := parser.parse_alike(lines):
            compiler.add_alike(*alike, numbers)
        else:
            for number, line in block:
                _add_line(compiler, parser, number, line)
    del data, numbered  # building the trie takes the most memory
    return compiler.finish()


def _add_line(compiler: _Compiler, parser: ListParser, number: int, line: str) -> None:
    if rule := parser.parse_common(line):
        return compiler.add(*rule, number)
    try:
        last_day, rest = split_date(line)
        rules = parser.parse(rest)
    except ValueError as error:
        return compiler.report.skip(number, line, error)
    for subject, form in rules:
        if last_day != NO_END:
            form = form._replace(last_day=last_day)
        compiler.add(subject, form, number)
