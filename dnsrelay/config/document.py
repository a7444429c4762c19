"""Changing the text of a settings file, with its comments and its order kept."""

import re
from collections.abc import Sequence
from typing import Any

import tomlkit
from tomlkit.items import Array, Item, Table

Place = tuple[str, ...]  # of a table, such as ("group", "kids"); empty for the top of the file

_MARK = "\0"  # which no TOML text holds


def toml_value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(toml_line(*pair) for pair in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    return str(tomlkit.item(value).as_string())


def toml_line(key: str, value: Any) -> str:
    return f"{key} = {toml_value(value)}"


def toml_header(place: Place) -> str:
    return f"[{'.'.join(tomlkit.key(part).as_string() for part in place)}]"


class SettingsDocument:
    """tomlkit counts a comment above a table as the end of what comes before it.

    So tables and keys are added and removed in the text, and tomlkit only finds their places.
    """

    def __init__(self, text: str) -> None:
        self.touched: set[str] = set()  # the keys at the top that were set
        self._read(text)

    def _read(self, text: str) -> None:
        self._document = tomlkit.parse(text if text.endswith("\n") or not text else text + "\n")

    @property
    def text(self) -> str:
        return self._document.as_string()

    def _table(self, place: Place) -> Any:
        table: Any = self._document
        for key in place:
            table = table[key]
        return table

    def get(self, *place: str) -> Any:
        """A plain value, or None."""
        try:
            return self._table(place[:-1]).unwrap().get(place[-1])
        except KeyError:
            return None

    def names(self, kind: str) -> list[str]:
        """Those of the devices, or of the groups."""
        return list(self.get(kind) or {})

    def set(self, place: Place, key: str, value: Any) -> None:
        if not place:
            self.touched.add(key)
        if place and self.get(*place) is None:
            return self._read(f"{self.text}\n{toml_header(place)}\n{toml_line(key, value)}\n")
        table = self._table(place)
        if key not in table:
            self._add_key(table, key, value)
        elif isinstance(table[key], Array) and isinstance(value, list):
            _update_array(table[key], value)
        elif self.get(*place, key) != value:
            table[key] = tomlkit.value(toml_value(value))

    def _add_key(self, table: Any, key: str, value: Any) -> None:
        body = table.value.body if isinstance(table, Table) else getattr(table, "body", [])
        plain = [item for name, item in body if name and item.trivia.trail.endswith("\n")]
        plain = [item for item in plain if not (item.is_table() or item.is_aot())]
        if plain and (table is self._document or self._has_header(table)):
            plain[-1].trivia.trail += toml_line(key, value) + "\n"
            self._read(self.text)
        else:
            table[key] = tomlkit.value(toml_value(value))

    def _has_header(self, table: Any) -> bool:
        """It may also be written inline, or with dotted keys."""
        return isinstance(table, Table) and not table.is_super_table() and bool(self._split(table))

    def _split(self, table: Table) -> tuple[str, str] | None:
        """The text before its header, and after."""
        kept, table.trivia.comment_ws = table.trivia.comment_ws, _MARK + table.trivia.comment_ws
        before, mark, after = self.text.partition(_MARK)
        table.trivia.comment_ws = kept
        return (before[: before.rfind("\n") + 1], after) if mark else None

    def rename(self, place: Place, name: str) -> None:
        table = self._table(place)
        if isinstance(table, Table) and (parts := self._split(table)):
            self._read(toml_header((*place[:-1], name)).join(parts))
        else:
            self._table(place[:-1])[name] = self._table(place[:-1]).pop(place[-1])

    def remove(self, place: Place) -> None:
        """A whole table, but not the comments in it."""
        table = self._table(place)
        if not self._has_header(table):
            del self._table(place[:-1])[place[-1]]
            return
        for key in list(table):
            del table[key]
        before, after = self._split(table) or (self.text, "")
        after = after.lstrip(" \t").removeprefix("\n")
        self._read(
            before + after if after.startswith("#") else re.sub(r"\n\n$", "\n", before) + after
        )


def _update_array(array: Array, wanted: Sequence[Any]) -> None:
    """Item by item, so that those that stay keep their lines and comments."""
    for index in reversed(range(len(array))):
        if _plain(array[index]) not in wanted and len(array) > len(wanted):
            del array[index]
    for index, value in enumerate(wanted):
        item = tomlkit.value(toml_value(value))
        if index == len(array):
            array.append(item)
        elif _plain(array[index]) != value and len(array) < len(wanted):
            array.insert(index, item)
        elif _plain(array[index]) != value:
            array[index] = item
    while len(array) > len(wanted):
        del array[-1]


def _plain(item: Any) -> Any:
    return item.unwrap() if isinstance(item, Item) else item
