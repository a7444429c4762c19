"""Reading the options in dnsmasq's files, and in the files that they include."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from dnsrelay.importers.setup import ImportedSetup, ListSetup, is_readable
from dnsrelay.lists.compiling.text import numbered_lines
from dnsrelay.storage.userfiles import read_file

OPTION = re.compile(r"(?:--)?([a-z][a-zA-Z0-9-]*)\s*(?:=\s*(.*))?")
_UP_TO_A_COMMENT = re.compile(r'(?:"(?:\\.|[^"\\])*"|(?!(?:^|\s)#).)*')
# Quotes around a value with a comma are kept, because `DnsmasqOption.fields` needs them.
_IN_QUOTES = re.compile(r'"([^",\\]*)"')
_BLOCK = re.compile(r"(local|server|address)=/[^#]+/|address=/[^#]+/(#|0\.0\.0\.0|::)")
_MIN_LINES_IN_A_LIST = 100
_DEBIAN_IGNORES = (".dpkg-dist", ".dpkg-old", ".dpkg-new")


class DnsmasqOption(NamedTuple):
    key: str
    value: str

    def __str__(self) -> str:
        return f"{self.key}={self.value}" if self.value else self.key

    @property
    def fields(self) -> list[str]:
        with suppress(csv.Error):
            rows = csv.reader([self.value], skipinitialspace=True, escapechar="\\")
            return [field.strip() for field in next(rows)] or [""]
        return [self.value]


def lines_of(data: bytes) -> Iterator[tuple[int, str]]:
    for number, line in numbered_lines(data):
        if (kept := _UP_TO_A_COMMENT.match(line)) and kept[0].strip():
            yield number, kept[0].strip()


class Files:
    """Finds and reads the files that dnsmasq's options name.

    `folder` is None if the options come from an archive. Their paths then belong to another
    machine, and are not read.
    """

    def __init__(self, setup: ImportedSetup, folder: Path | None) -> None:
        self.setup = setup
        self._folder = folder
        self._seen: set[Path] = set()

    def find(self, option: DnsmasqOption, text: str) -> Path | None:
        """Look for the file at its path, then beside the main file, as in a copy from a router."""
        if self._folder is not None:
            for path in (self._folder / text, self._folder / Path(text).name):
                with suppress(OSError, ValueError):
                    if path.is_dir() or is_readable(path):
                        return path
        self.setup.note(
            str(option),
            "That path cannot be read here. Copy it beside the main file, and import again.",
        )
        return None

    def within(self, path: Path | None, endings: list[str]) -> list[Path]:
        """Return the file, or the files in the folder.

        An ending that starts with * selects files. Any other ending excludes files.
        """
        if path is None or not path.is_dir():
            return [path] if path else []
        wanted = tuple(ending[1:] for ending in endings if ending.startswith("*")) or ("",)
        unwanted = ("~", *(ending for ending in endings if ending and not ending.startswith("*")))
        return [
            file
            for file in sorted(path.glob("[!.#]*"))
            if is_readable(file) and file.name.endswith(wanted) and not file.name.endswith(unwanted)
        ]

    def options_of_main_file(self, data: bytes, path: Path) -> Iterator[DnsmasqOption]:
        self._seen.add(path.resolve())
        yield from self.options(data, path.name)
        # Debian's service adds this folder with a flag.
        debian = path.with_name("dnsmasq.d")
        is_named = any(seen.parent == debian.resolve() for seen in self._seen)
        if path.name == "dnsmasq.conf" and debian.is_dir() and not is_named:
            yield from self._included(self.within(debian, [*_DEBIAN_IGNORES, "README"]))

    def options(self, data: bytes, name: str) -> Iterator[DnsmasqOption]:
        for number, line in lines_of(data):
            match = OPTION.fullmatch(line)
            if match is None:  # the note omits the line, since the file could hold anything
                self.setup.note(f"{name}, line {number}", "It is not a dnsmasq option. Check it.")
                continue
            value = match[2] or ""
            quoted = _IN_QUOTES.fullmatch(value)
            option = DnsmasqOption(match[1], quoted[1] if quoted else value)
            if option.key in ("conf-file", "conf-dir", "servers-file"):
                path, *endings = option.fields
                yield from self._included(self.within(self.find(option, path), endings))
            else:
                yield option

    def _included(self, paths: list[Path]) -> Iterator[DnsmasqOption]:
        for path in paths:
            if path.resolve() not in self._seen:
                self._seen.add(path.resolve())
                data = read_file(path)
                if is_block_list(data):
                    self.setup.lists.append(ListSetup(str(path)))
                else:
                    yield from self.options(data, path.name)


def is_block_list(data: bytes) -> bool:
    """Whether the file is a downloaded block list. In such a file, local= means a block."""
    lines = [line for _, line in lines_of(data)]
    return len(lines) >= _MIN_LINES_IN_A_LIST and all(map(_BLOCK.fullmatch, lines))
