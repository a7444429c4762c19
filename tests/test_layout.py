"""The layout that docs/architecture.md draws is the one that the code has."""

import ast
import re
from pathlib import Path

PROJECT = Path(__file__).parent.parent
PACKAGE = PROJECT / "dnsrelay"
# Where a process starts, it must reach up to the relay that it runs.
ENTRY_POINTS = {"cli/run.py", "daemon/windows_service.py", "platform/windows_service.py"}


def documented_parts():
    page = (PROJECT / "docs/architecture.md").read_text(encoding="utf-8")
    table = page.partition("| part | job |")[2].partition("\n\n")[0]
    cells = [row.split("|")[1] for row in table.splitlines() if row]
    return re.findall(r"`(\w+)(?:/|\.py)`", " ".join(cells))


def parts_imported_by(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module == "dnsrelay":
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module.startswith("dnsrelay."):
            yield node.module.split(".")[1]


def test_every_part_is_documented():
    found = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}
    names = {name.removesuffix(".py") for name in found} - {"__init__", "__main__"}
    assert names == set(documented_parts())


def test_imports_point_down():
    order = documented_parts()
    upward = []
    for path in PACKAGE.rglob("[!_]*.py"):
        place = path.relative_to(PACKAGE)
        above = order[: order.index(place.parts[0].removesuffix(".py"))]
        if place.as_posix() not in ENTRY_POINTS:
            upward += [(place, part) for part in parts_imported_by(path) if part in above]
    assert upward == []
