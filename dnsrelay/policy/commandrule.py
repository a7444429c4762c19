"""A rule that a command made: block, allow, pause, flush."""

import datetime
import hashlib
import math
import shlex
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import Any, Self

from dnsrelay.identity import network_of, specificity
from dnsrelay.lists.rule import Rank, Rule
from dnsrelay.wire import names

_YEAR_3000 = 32_503_680_000


class Action(StrEnum):
    BLOCK = "block"
    ALLOW = "allow"
    PAUSE = "pause"
    FLUSH = "flush"


@dataclass(frozen=True)
class CommandRule:
    """One version of a rule. Of the rules with the same `id`, the highest `version` applies."""

    action: Action
    name: str = ""  # with its subdomains
    client: str = ""  # as `parse_client` returns it
    group: str = ""
    until: float | None = None
    stamp: int = 0  # when the rule was made, in microseconds
    removed: bool = False
    # Above 0 for a short rule that was made while a longer rule for the same thing was active. The
    # layer is part of the id, so the short rule does not replace the longer one.
    layer: int = 0

    @classmethod
    def checked(cls, *fields: Any) -> Self:
        """Validate fields from a file or another relay, and return the rule. Raises ValueError."""
        action, name, client, group, until, stamp, removed, *rest = fields
        (layer,) = rest or [0]
        if not all(isinstance(text, str) and text.isprintable() for text in (name, client, group)):
            raise ValueError("a rule has a bad name")
        if until is not None and not (isinstance(until, int | float) and 0 < until < _YEAR_3000):
            raise ValueError("a rule has a bad end")
        if not (isinstance(stamp, int) and 0 <= stamp < 2**62):
            raise ValueError("a rule has a bad stamp")
        if not (isinstance(layer, int) and 0 <= layer < 2**31):
            raise ValueError("a rule has a bad layer")
        if client:
            network_of(client)
        name = name and names.normalize(name)
        return cls(Action(action), name, client, group, until, stamp, bool(removed), layer)

    @property
    def fields(self) -> tuple[Any, ...]:
        """The arguments for `checked`.

        A rule with no layer has seven, which every release can read.
        """
        usual = self.action, self.name, self.client, self.group, self.until, self.stamp
        return (*usual, self.removed, self.layer) if self.layer else (*usual, self.removed)

    @cached_property
    def id(self) -> str:
        identity = f"{self.action} {self.name} {self.client} {self.group}"
        identity += f" layer:{self.layer}" if self.layer else ""
        return hashlib.sha256(identity.encode()).hexdigest()[:12]

    @property
    def version(self) -> tuple[int, bool, float]:
        return self.stamp, self.removed, self.until or 0

    @property
    def is_for_a_device(self) -> bool:
        """Whether the rule names its client by device name or MAC, and not by address."""
        return bool(self.client) and network_of(self.client) is None

    @property
    def end(self) -> float:
        return math.inf if self.until is None else self.until

    def is_valid_at(self, now: float) -> bool:
        return now < self.end and not self.removed and self.action is not Action.FLUSH

    @property
    def precedence(self) -> tuple[int, int, int]:
        """A sort key.

        The rule for fewer clients wins, then the longer name, then the newer rule.
        """
        scope = 2 + specificity(self.client) if self.client else bool(self.group)
        return scope, len(self.name), self.stamp

    @property
    def scope_flags(self) -> str:
        if self.client:
            return f" --client {shlex.quote(self.client)}"
        return f" --group {self.group}" if self.group else ""

    @cached_property
    def rule(self) -> Rule:
        text = f"{self.action} {self.name}".strip() + self.scope_flags
        if self.until is not None:
            text += f" until {datetime.datetime.fromtimestamp(self.until):%Y-%m-%d %H:%M:%S}"
        rank = Rank.PAUSE if self.action is Action.PAUSE else Rank.COMMAND
        return Rule(rank, self.action is Action.BLOCK, "command", 0, text, self.id)
