"""An argument parser that reports a mistake in one line."""

import argparse
from typing import Any, NoReturn

from dnsrelay.errors import UsageError, printable, suggestion


class Parser(argparse.ArgumentParser):
    def __init__(self, **kwargs: Any) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, formatter_class=formatter, **kwargs)

    def error(self, message: str) -> NoReturn:
        if unknown := message.partition("unrecognized arguments: ")[2].split():
            word = unknown[0].partition("=")[0]
            message = f"unknown argument {word!r}{suggestion(word, self._option_string_actions)}"
        raise UsageError(f"{printable(message)}. See: {self.prog} --help")
