"""Compiling a list into the bytes that `ListIndex` reads."""

import dataclasses
from array import array
from collections.abc import Sequence
from itertools import compress, islice

import marisa_trie

from dnsrelay import limits
from dnsrelay.lists.compiling import packing
from dnsrelay.lists.compiling.index import key_of
from dnsrelay.lists.compiling.report import Report
from dnsrelay.lists.compiling.templates import SUBJECT, MatchScope, RuleTemplate, canonical
from dnsrelay.lists.compiling.text import NO_END, numbered_lines, split_date
from dnsrelay.lists.formats.parser import ListParser

_MAX_SAMPLED = 50_000
_EXACT_IF_ONE_IN = 20
_LINES_IN_A_BATCH = 128


class _ListCompiler:
    def __init__(self) -> None:
        self.report = Report()
        self._keys = packing.Keys(limits.RULES_IN_A_LIST)
        self._lines = array("I")
        self._template_ids = array("I")
        self._templates: dict[RuleTemplate, int] = {}
        self._patterns: list[tuple[str, int, int]] = []
        self._cancelled: list[str] = []
        self._lone_words = Report()

    def add(self, subject: str, template: RuleTemplate, line: int) -> None:
        self.report.rules += 1
        if template.cancels:
            self._cancelled.append(canonical(template.text.replace(SUBJECT, subject)))
            return
        if template.bare and "." not in subject:
            word = template.text.replace(SUBJECT, subject)
            self._lone_words.doubt(
                line,
                f"the lone word {word!r} covers the whole top-level domain .{subject}; "
                f"put # before a heading, or write *.{subject} if that is meant",
            )
        template_id = self._templates.setdefault(template, len(self._templates))
        if template.scope in (MatchScope.PATTERN, MatchScope.ADDRESS_PATTERN):
            self._patterns.append((subject, line, template_id))
        else:
            self._keys.append(key_of(subject, template.scope))
            self._lines.append(line)
            self._template_ids.append(template_id)

    def add_batch(
        self, subjects: Sequence[str], template: RuleTemplate, lines: Sequence[int]
    ) -> None:
        """Add many rules at once. They share a common template, and each name has a dot."""
        self.report.rules += len(subjects)
        ending = key_of("", template.scope)
        self._keys.extend([subject[::-1] + ending for subject in subjects])
        self._lines.extend(lines)
        self._template_ids.extend(
            [self._templates.setdefault(template, len(self._templates))] * len(subjects)
        )

    def finish(self) -> bytes:
        # Nested tries would halve the size, but take 50% longer to build and to search.
        trie = marisa_trie.Trie(self._keys, num_tries=1)
        templates = list(self._templates)
        lines = array("I", [0]) * len(trie)
        template_ids = array("H" if len(templates) <= 0xFFFF else "I", [0]) * len(trie)
        more: dict[int, list[tuple[int, int]]] = {}
        key_ids = array("I", map(trie.__getitem__, self._keys))
        for key_id, line, template_id in zip(key_ids, self._lines, self._template_ids, strict=True):
            if not lines[key_id]:
                lines[key_id], template_ids[key_id] = line, template_id
            elif not _repeats(templates[template_ids[key_id]], templates[template_id]):
                more.setdefault(key_id, []).append((line, template_id))
        contents = {
            "form_id_type": template_ids.typecode,
            "forms": templates,
            "more": more,
            "patterns": self._patterns,
            "cancelled": self._cancelled,
            "looks_exact": self._is_domain_set(templates)
            or self._nests(trie, templates, template_ids),
            "lone_words": [self._lone_words.doubtful, self._lone_words.doubts],
            "report": dataclasses.asdict(self.report),
        }
        return packing.pack([trie.tobytes(), lines.tobytes(), template_ids.tobytes()], contents)

    def _count(self, template_ids: set[int]) -> int:
        return sum(map(template_ids.__contains__, self._template_ids)) if template_ids else 0

    def _is_domain_set(self, templates: list[RuleTemplate]) -> bool:
        """Whether this is like a Surge or Clash set, where only marked names cover subdomains."""
        bare = self._count({number for number, template in enumerate(templates) if template.bare})
        marks = (f".{SUBJECT}", f"+.{SUBJECT}")
        marked = self._count(
            {number for number, template in enumerate(templates) if template.text in marks}
        )
        return 0 < bare <= marked * _EXACT_IF_ONE_IN and bare + marked == self.report.rules

    def _nests(
        self, trie: marisa_trie.Trie, templates: list[RuleTemplate], template_ids: "array[int]"
    ) -> bool:
        """Whether many bare names are below another bare name, which suggests exact matching."""
        if not any(template.bare for template in templates):
            return False
        is_bare = [template.bare for template in templates]
        bare = compress(self._keys, map(is_bare.__getitem__, self._template_ids))
        step = (
            self._count({n for n, template in enumerate(templates) if template.bare})
            // _MAX_SAMPLED
            + 1
        )
        sample = set(islice(bare, 0, None, step))
        nested = 0
        for key in sample:
            parents = [above for above in trie.prefixes(key[:-1]) if above.count(".") > 1]
            nested += any(templates[template_ids[trie[parent]]].bare for parent in parents)
        return nested > 0 and nested * _EXACT_IF_ONE_IN >= len(sample)


def _repeats(first: RuleTemplate, later: RuleTemplate) -> bool:
    """Whether a later rule for the same name is redundant, like `:: name` after `0.0.0.0 name`."""
    could_be_cancelled = "|" in first.text and first.text != later.text
    return first[1:] == later[1:] and not could_be_cancelled


def compile_list(data: bytes, watch: packing.Watch = iter) -> bytes:
    compiler = _ListCompiler()
    parser = ListParser()
    numbered = iter(watch(numbered_lines(data)))
    while block := list(islice(numbered, _LINES_IN_A_BATCH)):
        numbers, lines = zip(*block, strict=True)
        if batch := parser.parse_batch(lines):
            compiler.add_batch(*batch, numbers)
        else:
            for number, line in block:
                _add_line(compiler, parser, number, line)
    del data, numbered  # building the trie takes the most memory
    return compiler.finish()


def _add_line(compiler: _ListCompiler, parser: ListParser, number: int, line: str) -> None:
    if rule := parser.parse_common(line):
        return compiler.add(*rule, number)
    try:
        last_day, rest = split_date(line)
        rules = parser.parse(rest)
    except ValueError as error:
        return compiler.report.skip(number, line, error)
    for subject, template in rules:
        if last_day != NO_END:
            template = template._replace(last_day=last_day)
        compiler.add(subject, template, number)
