"""Declaring what value a setting takes, and parsing the value that it was given."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Any

from dnsrelay.config import values
from dnsrelay.errors import UserError, printable, suggestion
from dnsrelay.lists.sources.spec import ListSpec


class ValueKind(StrEnum):
    """What kind of value a setting takes. A form chooses its control by this."""

    SWITCH = "switch"
    NUMBER = "number"
    DURATION = "duration"
    CHOICE = "choice"
    TEXT = "text"
    PATH = "path"  # the API never takes one, because it would give access to the relay's files


@dataclass(frozen=True)
class Option:
    """The declaration of one setting."""

    help: str
    parse: Callable[[str], Any] = values.switch
    value: str = ""  # the value's placeholder in --help; empty for a switch
    default_text: str = ""  # the default, in words
    short: str = ""
    needs_restart: bool = False
    repeats: bool = False
    label: str = ""  # its name in a form
    hint: str = ""  # the text below its control in a form, if any; forms do not show `help`
    editable: bool = False  # the dashboard and the API may change it

    def __post_init__(self) -> None:
        assert not (self.editable and self.kind is ValueKind.PATH)

    @property
    def kind(self) -> ValueKind:
        """The placeholder decides: N is a number, TIME a duration, and one|two a choice."""
        if not self.value:
            return ValueKind.NUMBER if self.parse is values.level else ValueKind.SWITCH
        if self.parse in (values.path, values.list_source):
            return ValueKind.PATH
        if self.choices:
            return ValueKind.CHOICE
        return {"N": ValueKind.NUMBER, "TIME": ValueKind.DURATION}.get(self.value, ValueKind.TEXT)

    @property
    def choices(self) -> list[str]:
        """The allowed words, if the setting takes only a fixed set of words."""
        return self.value.split("|") if "|" in self.value and self.value.islower() else []

    @property
    def full_help(self) -> str:
        return f"{self.help} You can give more than one." if self.repeats else self.help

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
