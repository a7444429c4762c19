"""Settings from the command line."""

import argparse
import difflib
from collections.abc import Iterable, Sequence
from typing import Any, NoReturn

from dnsrelay.config.settings import OPTIONS
from dnsrelay.errors import UserError, printable

Flags = dict[str, Any]  # by long name, as typed


class Parser(argparse.ArgumentParser):
    """Reports a mistake in one line."""

    def __init__(self, **kwargs: Any) -> None:
        kwargs.setdefault("formatter_class", argparse.RawDescriptionHelpFormatter)
        super().__init__(allow_abbrev=False, **kwargs)

    def error(self, message: str) -> NoReturn:
        raise UserError(f"{printable(message)}. See: {self.prog} --help")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        parsed, unknown = super().parse_known_args(args, namespace)
        if unknown:
            word = unknown[0].partition("=")[0]
            self.error(f"unknown argument {word!r}{suggestion(word, self._option_string_actions)}")
        return parsed, unknown


def suggestion(word: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(word, list(known), 1)
    return f" (did you mean {close[0]}?)" if close else ""


def add_settings(parser: argparse.ArgumentParser) -> None:
    for name, option in OPTIONS.items():
        spellings = [f"-{option.short}"] * bool(option.short) + [f"--{name}"]
        words = option.help + " May repeat." * option.repeats
        words += f" Default: {option.shown}." if option.shown else ""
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
