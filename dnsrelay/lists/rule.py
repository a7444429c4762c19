"""A rule that matched a name, and its priority over other rules."""

from enum import IntEnum
from typing import NamedTuple


class Rank(IntEnum):
    """The highest rank among the rules that match decides."""

    BLOCK = 1
    EXCEPTION = 2  # an Adblock rule that begins with @@
    IMPORTANT_BLOCK = 3
    IMPORTANT_EXCEPTION = 4
    TABLE_BLOCK = 5  # a list's author cannot undo what the user wrote
    ALLOWLIST = 6
    COMMAND = 7
    PAUSE = 8


class Rule(NamedTuple):
    """A rule that matched, from a list, the table or a command. See also CommandRule."""

    rank: Rank
    blocks: bool
    source: str
    line: int  # 0 where there is no file
    text: str
    command_id: str = ""  # set if a command made the rule
    no_data: bool = False  # it blocks with an empty NOERROR, whatever the block mode
    specificity: int = 0  # greater for a rule about a longer name
    most_specific_wins: bool = False  # an exception that a block with greater specificity overrides

    @property
    def place(self) -> str:
        return f"{self.source}:{self.line}" if self.line else self.source

    def __str__(self) -> str:
        return f"{self.text} ({self.place})"
