"""Editing the text of a settings file while keeping its comments and its order."""

import copy
import re
import tomllib
from collections.abc import Sequence
from functools import cached_property
from itertools import starmap
from typing import Any

import tomlkit
from tomlkit import TOMLDocument
from tomlkit.items import AoT, Array, Item, Table

from dnsrelay.config.folding import FoldedText, Place, with_inner_tables_moved

_MARK = "\0"  # valid TOML never contains this character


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
    """The text of a settings file, with methods that edit it.

    tomlkit attaches a comment above a table to the previous table. Tables and keys are therefore
    added and removed in the text, and tomlkit only finds their positions.

    tomlkit is also slow on a large file, so values are read with tomllib. tomlkit sees only the top
    of the file and the table that is being edited.
    """

    def __init__(self, text: str) -> None:
        self.touched: set[str] = set()  # the top-level keys that were edited
        self._edited_place: Place | None = ()
        self._read(text)

    def _read(self, text: str) -> None:
        self.text = text if text.endswith("\n") or not text else text + "\n"
        for name in ("_folded", "_document", "_values"):
            self.__dict__.pop(name, None)

    def _open(self, place: Place | None) -> None:
        """Let tomlkit see the table at `place`, or every table if `place` is None."""
        if place != self._edited_place:
            self._edited_place = place
            self.__dict__.pop("_folded", None)
            self.__dict__.pop("_document", None)

    @cached_property
    def _folded(self) -> FoldedText:
        return FoldedText(self.text, self._edited_place)

    @cached_property
    def _document(self) -> TOMLDocument:
        return tomlkit.parse(self._folded.text)

    def _edited_text(self) -> str:
        return self._folded.unfold(self._document.as_string())

    @cached_property
    def _values(self) -> dict[str, Any]:
        return tomllib.loads(self.text)

    def _edited(self) -> None:
        """Call this after a change to tomlkit's document."""
        self.text = self._edited_text()
        self.__dict__.pop("_values", None)

    def _table(self, place: Place) -> Any:
        table: Any = self._document
        for key in place:
            table = table[key]
        return table

    def get(self, *place: str) -> Any:
        """Return a copy of the value at `place`, or None if there is no such value."""
        value: Any = self._values
        for key in place:
            value = value.get(key) if isinstance(value, dict) else None
        return copy.deepcopy(value)

    def names(self, kind: str) -> list[str]:
        """Return the names of all devices or all groups. `kind` is "device" or "group"."""
        return list(self._values.get(kind) or {})

    def set(self, place: Place, key: str, value: Any) -> None:
        line = toml_line(key, value) + "\n"
        if not place:
            self._open(place)
            self.touched.add(key)
        elif self._give_headers(place) is None:
            return self._read(f"{self.text}\n{toml_header(place)}\n{line}")
        table = self._table(place)
        if isinstance(table.get(key), AoT):
            del table[key]
        if key not in table:
            return self._add_line(table, line)
        if isinstance(table[key], Array) and isinstance(value, list):
            _update_array(table[key], value)
        elif self.get(*place, key) != value:
            table[key] = tomlkit.value(toml_value(value))
        self._edited()

    def unset(self, key: str) -> None:
        self._open(None if key in ("device", "group") else ())
        self.touched.add(key)
        self._document.pop(key, None)
        self._edited()

    def _add_line(self, table: Any, line: str) -> None:
        body = table.value.body if isinstance(table, Table) else table.body
        plain = [item for key, item in body if key and not isinstance(item, Table | AoT)]
        if plain or isinstance(table, Table):
            (plain or [table])[-1].trivia.trail += line
            return self._read(self._edited_text())
        self._edited()
        opening = re.match(r"(#.*\n)+\n|", self.text)  # a comment that is about the whole file
        end = opening.end() if opening else 0
        self._read(self.text[:end] + line + self.text[end:])

    def _give_headers(self, place: Place) -> Any:
        """Rewrite inline tables and dotted keys as tables with headers.

        Returns the values of the table at `place`, or None if there is no such table.
        """
        self._open(place)
        kind = place[0]
        self.touched.add(kind)
        tables = self.get(kind)
        if tables is not None and not (tables and self._all_have_headers(kind)):
            self._open(None)
            del self._document[kind]
            lines = [self._edited_text()]
            for name, table in tables.items():
                lines += [toml_header((kind, name)), *starmap(toml_line, table.items()), ""]
            self._read("\n".join(lines))
        return self.get(*place)

    def _all_have_headers(self, kind: str) -> bool:
        names = [name for name in self.names(kind) if (kind, name) not in self._folded.places]
        tables = [self._document[kind][name] for name in names]
        if not all(isinstance(table, Table) for table in tables):
            return False
        return self._marked(tables).count(_MARK) == len(tables)

    def _marked(self, tables: Sequence[Table]) -> str:
        """Return the text with `_MARK` after the header of each of these tables."""
        for table in tables:
            table.trivia.comment_ws = _MARK + table.trivia.comment_ws
        text = self._edited_text()
        for table in tables:
            table.trivia.comment_ws = table.trivia.comment_ws.removeprefix(_MARK)
        return text

    def _split(self, place: Place) -> tuple[str, str]:
        """Return the text before a table's header and the text after it."""
        before, _, after = self._marked([self._table(place)]).partition(_MARK)
        return before[: before.rfind("\n") + 1], after

    def rename(self, place: Place, name: str) -> None:
        self._give_headers(place)
        header = toml_header((*place[:-1], name))
        self._read(with_inner_tables_moved(header.join(self._split(place)), place, header[1:-1]))

    def remove(self, place: Place) -> None:
        """Remove a whole table, but keep its comments."""
        for key in self._give_headers(place):
            del self._table(place)[key]
        before, after = self._split(place)
        after = after.lstrip(" \t").removeprefix("\n")
        if before.endswith("\n\n") and not after.startswith("#"):
            before = before[:-1]
        self._read(before + after)


def _update_array(array: Array, wanted: Sequence[Any]) -> None:
    """Update the array item by item, so that unchanged items keep their lines and comments."""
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
