"""Changing the text of a settings file, with its comments and its order kept."""

import re
from collections.abc import Sequence
from itertools import starmap
from typing import Any

import tomlkit
from tomlkit.items import AoT, Array, Item, Table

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
        line = toml_line(key, value) + "\n"
        if not place:
            self.touched.add(key)
        elif self._give_headers(place) is None:
            return self._read(f"{self.text}\n{toml_header(place)}\n{line}")
        table = self._table(place)
        if isinstance(table.get(key), AoT):
            del table[key]
        if key not in table:
            self._add_line(table, line)
        elif isinstance(table[key], Array) and isinstance(value, list):
            _update_array(table[key], value)
        elif self.get(*place, key) != value:
            table[key] = tomlkit.value(toml_value(value))

    def unset(self, key: str) -> None:
        self._document.pop(key, None)

    def _add_line(self, table: Any, line: str) -> None:
        body = table.value.body if isinstance(table, Table) else table.body
        plain = [item for key, item in body if key and not isinstance(item, Table | AoT)]
        if plain or isinstance(table, Table):
            (plain or [table])[-1].trivia.trail += line
            return self._read(self.text)
        opening = re.match(r"(#.*\n)+\n|", self.text)  # a comment that is about the whole file
        end = opening.end() if opening else 0
        self._read(self.text[:end] + line + self.text[end:])

    def _give_headers(self, place: Place) -> Any:
        """Tables that are inline or have dotted keys become ordinary ones. Gives this one."""
        kind = place[0]
        tables = self.get(kind)
        if tables is not None and not (tables and all(self._split((kind, n)) for n in tables)):
            del self._document[kind]
            lines = [self.text]
            for name, table in tables.items():
                lines += [toml_header((kind, name)), *starmap(toml_line, table.items()), ""]
            self._read("\n".join(lines))
        return self.get(*place)

    def _split(self, place: Place) -> list[str]:
        """The text before a table's header, and after. Nothing if it has none."""
        table = self._table(place)
        if not isinstance(table, Table):
            return []
        kept, text = table.trivia.comment_ws, self.text
        table.trivia.comment_ws = _MARK + kept
        before, mark, _ = self.text.partition(_MARK)
        table.trivia.comment_ws = kept
        return [before[: before.rfind("\n") + 1], text[len(before) :]] if mark else []

    def rename(self, place: Place, name: str) -> None:
        self._give_headers(place)
        self._read(toml_header((*place[:-1], name)).join(self._split(place)))

    def remove(self, place: Place) -> None:
        """A whole table, but not the comments in it."""
        for key in self._give_headers(place):
            del self._table(place)[key]
        before, after = self._split(place)
        after = after.lstrip(" \t").removeprefix("\n")
        if before.endswith("\n\n") and not after.startswith("#"):
            before = before[:-1]
        self._read(before + after)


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
