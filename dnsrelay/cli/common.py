"""Argument parsers and output formatting that the commands share."""

import argparse
import json
import os
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from dnsrelay.cli.main import COMMANDS
from dnsrelay.config.parser import Parser
from dnsrelay.errors import printable

Json = dict[str, Any]

_SUDO_PATH = "/usr/local/bin:/usr/bin"


def parser_for(name: str, *examples: str, as_json: bool = True) -> Parser:
    lines = [f"  dnsrelay {name} {example}".rstrip() for example in examples]
    parser = Parser(
        prog=f"dnsrelay {name}",
        description=COMMANDS[name][1],
        epilog="\n".join(["examples:", *lines]),
    )
    if as_json:
        parser.add_argument("--json", action="store_true", help="Print the result as JSON.")
    return parser


def relay_parser(name: str, *examples: str) -> Parser:
    """Return the parser for a command that needs a running relay."""
    parser = parser_for(name, *examples)
    parser.add_argument(
        "--state-dir",
        type=Path,
        metavar="DIR",
        help="The relay's state folder, if it is not the default one.",
    )
    parser.add_argument(
        "-c",
        "--config",
        type=Path,
        metavar="FILE",
        help="A settings file that names the relay's state folder.",
    )
    return parser


def report(
    given: argparse.Namespace, result: Json, to_lines: Callable[[Json], Iterable[str]]
) -> None:
    if given.json:
        print(json.dumps(result, indent=2))
    else:
        for line in to_lines(result):
            print(printable(line))


def columns(rows: Sequence[Sequence[object]], indent: str = "") -> list[str]:
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [indent + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def span(seconds: float) -> str:
    for unit, size in [("d", 86400), ("h", 3600), ("min", 60)]:
        if seconds >= 2 * size:
            return f"{round(seconds / size)} {unit}"
    return f"{round(seconds)} s"


def for_whom(rule: Json) -> str:
    return rule["client"] or (f"group {rule['group']}" if rule["group"] else "everyone")


def how_long(rule: Json) -> str:
    return "with no end" if rule["until"] is None else f"for {span(rule['seconds_left'])}"


def ago(moment: float) -> str:
    return f"{span(max(time.time() - moment, 0))} ago"


def who(device: str, address: str) -> str:
    return f"{device} ({address})" if device and address else device or address


def command_line(*words: str) -> str:
    """Return a command that needs administrator rights, written as this user would type it."""
    program = Path(sys.argv[0]).absolute()
    start = [str(program)] if program.stem == "dnsrelay" else [sys.executable, "-m", "dnsrelay"]
    if sys.platform == "win32":
        return subprocess.list2cmdline([*start, *words])
    is_root = os.geteuid() == 0 and "SUDO_USER" not in os.environ
    if shutil.which("dnsrelay", path=None if is_root else _SUDO_PATH) == str(program):
        start = ["dnsrelay"]
    return shlex.join([*([] if is_root else ["sudo"]), *start, *words])
