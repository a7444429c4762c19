"""The result of reading one table or list: its number of rules, and its problem lines."""

import re
from dataclasses import dataclass, field

from dnsrelay.errors import WarningLine, counted, printable

_LINES_SHOWN = 5
_SKIPPED_FOR_EACH_RULE = 20
# A list with this many rules is useful even if most of its lines are skipped, as in EasyList.
_RULES_IN_A_USEFUL_LIST = 1000


@dataclass
class Report:
    rules: int = 0
    skipped: int = 0
    problems: list[tuple[int, str]] = field(default_factory=list)  # the first few skipped lines
    reasons: dict[str, int] = field(default_factory=dict)  # the number of skipped lines, by reason
    # Lines that were read, but perhaps not as the author meant: their count, and the first few.
    doubtful: int = 0
    doubts: list[tuple[int, str]] = field(default_factory=list)

    def skip(self, number: int, line: str, error: ValueError) -> None:
        self.skipped += 1
        reason = str(error)
        if "\ufffd" in line:
            reason = "it is not UTF-8; save the file as UTF-8"
        kind = re.sub(r"'.*'|\".*\"", "this", reason)
        self.reasons[kind] = self.reasons.get(kind, 0) + 1
        if len(self.problems) < _LINES_SHOWN:
            self.problems.append((number, f"{printable(reason, 160)}: {printable(line, 80)}"))

    def doubt(self, number: int, text: str) -> None:
        self.doubtful += 1
        if len(self.doubts) < _LINES_SHOWN:
            self.doubts.append((number, printable(text, 240)))

    @property
    def not_understood(self) -> str:
        """A message if nothing or very little was understood, and "" otherwise."""
        if not self.skipped or self.rules >= _RULES_IN_A_USEFUL_LIST:
            return ""
        if self.rules * _SKIPPED_FOR_EACH_RULE > self.skipped:
            return ""
        how_much = "very little" if self.rules else "nothing"
        mostly = max(self.reasons, key=self.reasons.__getitem__)
        return f"{how_much} in it was understood, mostly because {mostly}"

    def describe(self, source: str) -> list[str]:
        lines = [f"{source}:{number}: skipped, {problem}" for number, problem in self.problems]
        if self.skipped > len(lines):
            lines.append(f"{source}: skipped {counted(self.skipped - len(lines), 'more line')}")
        lines += [f"{source}:{number}: {doubt}" for number, doubt in self.doubts]
        if more := self.doubtful - len(self.doubts):
            lines.append(f"{source}: {counted(more, 'more line')} like those")
        return list(map(WarningLine, lines))

    def summary(self, source: str, unit: str) -> list[str]:
        skipped = f", {counted(self.skipped, 'line')} skipped" if self.skipped else ""
        return [f"{source}: {counted(self.rules, unit)}{skipped}", *self.describe(source)]
