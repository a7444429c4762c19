"""What a setting takes, and reading what it was given."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dnsrelay.config import values
from dnsrelay.errors import UserError, printable, suggestion
from dnsrelay.lists.spec import ListSpec


@dataclass(frozen=True)
class Option:
    help: str
    parse: Callable[[str], Any] = values.switch
    value: str = ""  # how --help shows the value; none for a switch
    shown: str = ""  # the default, in words
    short: str = ""
    needs_restart: bool = False
    repeats: bool = False

    @property
    def meaning(self) -> str:
        return f"{self.help} May repeat." if self.repeats else self.help

    def spellings(self, name: str) -> list[str]:
        return [f"-{self.short}", f"--{name}"] if self.short else [f"--{name}"]


def parse_value(where: str, option: Option, given: Any, folder: Path) -> Any:
    items = given if isinstance(given, list) and option.repeats else [given]
    parsed = []
    for item in items:
        try:
            parsed.append(_item(option, item, folder))
        except ValueError as error:
            raise UserError(f"{where}: {printable(str(error))}") from None
    return tuple(value for value in parsed if value is not None) if option.repeats else parsed[0]


def _item(option: Option, item: object, folder: Path) -> Any:
    if isinstance(item, dict) and option.parse is values.list_source:
        value: Any = values.list_table(item)
    elif isinstance(item, str | int | float):
        value = option.parse(str(item))
    else:
        raise ValueError(f"it takes one {option.value or 'true or false'}")
    if isinstance(value, ListSpec) and isinstance(value.source, Path):
        return value._replace(source=folder / value.source)
    return folder / value if isinstance(value, Path) else value


def unknown_key(where: Path | str, key: str, known: list[str]) -> UserError:
    hint = suggestion(key.lower(), known) or ". docs/settings.md lists the keys."
    return UserError(f"{where}: unknown setting {key!r}{hint}")
