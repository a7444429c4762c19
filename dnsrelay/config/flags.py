"""Settings from the command line."""

import argparse
from collections.abc import Sequence
from typing import Any

from dnsrelay.config.parser import Parser
from dnsrelay.config.settings import OPTIONS

Flags = dict[str, Any]  # each flag's long name, with its value as the user typed it


def add_settings(parser: argparse._ActionsContainer) -> None:
    for name, option in OPTIONS.items():
        spellings, words = option.spellings(name), option.full_help
        words += f" Default: {option.default_text}." if option.default_text else ""
        how: dict[str, Any] = {"action": "count" if name == "debug" else "store_true"}
        if option.value:
            how = {"action": "append" if option.repeats else "store", "metavar": option.value}
        parser.add_argument(*spellings, dest=name, default=argparse.SUPPRESS, help=words, **how)


def given(arguments: argparse.Namespace) -> Flags:
    return {name: value for name, value in vars(arguments).items() if name in OPTIONS}


def parse_flags(words: Sequence[str], program: str) -> Flags:
    parser = Parser(prog=program, description="Block, answer or relay DNS queries.")
    add_settings(parser)
    return given(parser.parse_args(words))
