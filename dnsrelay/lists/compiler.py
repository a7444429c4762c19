"""Compiling a list into the bytes that `ListIndex` reads.

Run as a module, it does so from standard input to standard output: in a process of its
own, a million lines neither hold the relay's interpreter lock nor leave their memory behind.
"""

import dataclasses
import gc
import json
import sys
from array import array
from collections.abc import Callable, Iterable

import marisa_trie

from dnsrelay.lists.formats.parser import ListParser
from dnsrelay.lists.forms import SUBJECT, Form, Scope, canonical
from dnsrelay.lists.index import key_of
from dnsrelay.lists.text import NO_END, Report, numbered_lines, split_date

Lines = Iterable[tuple[int, str]]


class _Compiler:
    def __init__(self) -> None:
        self.report = Report()
        self._keys: list[str] = []
        self._lines = array("I")
        self._form_ids = array("I")
        self._forms: dict[Form, int] = {}
        self._patterns: list[tuple[str, int, int]] = []
        self._cancelled: list[str] = []

    def add(self, subject: str, form: Form, line: int) -> None:
        self.report.rules += 1
        if form.cancels:
            self._cancelled.append(canonical(form.text.replace(SUBJECT, subject)))
            return
        form_id = self._forms.setdefault(form, len(self._forms))
        if form.scope in (Scope.PATTERN, Scope.ADDRESS_PATTERN):
            self._patterns.append((subject, line, form_id))
        else:
            self._keys.append(key_of(subject, form.scope))
            self._lines.append(line)
            self._form_ids.append(form_id)

    def finish(self) -> bytes:
        trie = marisa_trie.Trie(self._keys)
        forms = list(self._forms)
        lines = array("I", [0]) * len(trie)
        form_ids = array("H" if len(forms) <= 0xFFFF else "I", [0]) * len(trie)
        more: dict[int, list[tuple[int, int]]] = {}
        for key, line, form_id in zip(self._keys, self._lines, self._form_ids, strict=True):
            key_id = trie[key]
            if not lines[key_id]:
                lines[key_id], form_ids[key_id] = line, form_id
            elif not _repeats(forms[form_ids[key_id]], forms[form_id]):
                more.setdefault(key_id, []).append((line, form_id))

        parts = [trie.tobytes(), lines.tobytes(), form_ids.tobytes()]
        contents = {
            "ends": [sum(map(len, parts[:count])) for count in (1, 2, 3)],
            "form_id_type": form_ids.typecode,
            "forms": forms,
            "more": more,
            "patterns": self._patterns,
            "cancelled": self._cancelled,
            "report": dataclasses.asdict(self.report),
        }
        trailer = json.dumps(contents).encode()
        return b"".join([*parts, trailer, len(trailer).to_bytes(4)])


def _repeats(first: Form, later: Form) -> bool:
    """Whether a later rule for the same name adds nothing, as `:: name` after `0.0.0.0 name`."""
    could_be_cancelled = "|" in first.text and first.text != later.text
    return first[1:] == later[1:] and not could_be_cancelled


def compile_list(data: bytes, watch: Callable[[Lines], Lines] = iter) -> bytes:
    """`watch` may wrap the lines in a progress bar."""
    compiler = _Compiler()
    parser = ListParser()
    for number, line in watch(numbered_lines(data)):
        if rule := parser.parse_common(line):
            compiler.add(*rule, number)
            continue
        try:
            last_day, rest = split_date(line)
            rules = parser.parse(rest)
        except ValueError as error:
            compiler.report.skip(number, line, error)
            continue
        for subject, form in rules:
            if last_day != NO_END:
                form = form._replace(last_day=last_day)
            compiler.add(subject, form, number)
    return compiler.finish()


if __name__ == "__main__":
    gc.disable()
    sys.stdout.buffer.write(compile_list(sys.stdin.buffer.read()))
