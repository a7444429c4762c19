"""Reading a settings file as plain values. Commands use this module too, so it imports little."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from dnsrelay.errors import UserError, printable
from dnsrelay.lists.compiling.text import decode, numbered_lines

DEFAULT_NAME = "dnsrelay.toml"
TABLE_NAME = "dnsrelay.txt"
# `service install` lets the service write to a settings file only if the file has this line.
EDITABLE = "# The dashboard edits this file too."

_PROPERTY = re.compile(r"([^\s=:]+)\s*[=:]?\s*(.*)")


def is_properties(path: Path) -> bool:
    return path.suffix.lower() == ".properties"


def file_exists(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:
        return False


def toml_text(data: bytes) -> str:
    text = decode(data).removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    return text.rstrip("\x1a")


def read_toml(data: bytes, path: Path) -> dict[str, Any]:
    text = toml_text(data)
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        cure = "Put text in quotes, and a Windows path in 'single' ones."
        if "\xa0" in text:
            cure = "Replace its no-break spaces, which often come from a web page, with plain ones."
        raise UserError(f"{path} is not valid TOML: {printable(str(error))}. {cure}") from None


def properties(data: bytes) -> list[tuple[int, str, str]]:
    """Return the line number, key and value of each setting in a Java-style properties file."""
    found = []
    for number, line in numbered_lines(data):
        if line[0] not in "#!;":
            match = _PROPERTY.fullmatch(line)
            key, value = (match[1].lower(), match[2]) if match else (line, "")
            value = re.sub(r"\s+#.*", "", value).replace("\\:", ":").strip("\"'")
            found.append((number, key, value))
    return found


def state_dir_in(data: bytes, path: Path) -> Path | None:
    if is_properties(path):
        entries = {key: value for _, key, value in properties(data)}
    else:
        entries = read_toml(data, path)
    named = entries.get("state-dir")
    if not named or "\0" in str(named):
        return None
    return path.parent / os.path.expanduser(str(named))
