"""`dnsrelay import`."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from dnsrelay.cli.common import Json, command_line, parser_for, report
from dnsrelay.config.file import DEFAULT_NAME
from dnsrelay.errors import counted
from dnsrelay.importers.detect import read_setup
from dnsrelay.importers.setup import ImportedSetup
from dnsrelay.importers.writer import write_setup


def import_(words: Sequence[str]) -> None:
    parser = parser_for(
        "import",
        "pi-hole_teleporter.zip --into /etc/dnsrelay",
        "/opt/AdGuardHome/AdGuardHome.yaml --into new",
        "/etc/dnsmasq.conf --into new",
    )
    parser.add_argument("file", type=Path, metavar="FILE", help="The settings or backup to import.")
    parser.add_argument(
        "--into",
        type=Path,
        default=Path(),
        metavar="FOLDER",
        help="The folder to write to. Default: the working folder.",
    )
    given = parser.parse_args(words)
    setup, folder = read_setup(given.file), given.into.absolute()
    written = write_setup(setup, folder)
    config = ["--config", str(folder / DEFAULT_NAME)]
    result = {
        "product": setup.product,
        "folder": str(folder),
        "written": written,
        "carried": _carried(setup),
        "notes": [note._asdict() for note in setup.notes],
        "warnings": setup.warnings,
        "try": command_line("run", *config, "--port", "5300"),
        "install": command_line("service", "install", *config),
    }
    report(given, result, _lines)


def _carried(setup: ImportedSetup) -> dict[str, int]:
    lists = [*setup.lists, *(one for group in setup.groups.values() for one in group.lists)]
    lines = [line for file in setup.rule_files.values() for line in file]
    return {
        "upstream": len(setup.get("upstream")),
        "zone": len(
            {text.partition("=")[0] for text in setup.get("forward") + setup.get("local-zone")}
        ),
        "record": len(setup.records),
        "list": len({one.source for one in lists} - setup.rule_files.keys()),
        "rule": sum(not line.startswith(("#", "!")) for line in lines) + len(setup.commands),
        "device": len(setup.devices),
        "group": len(setup.groups),
    }


def _lines(result: Json) -> Iterator[str]:
    counts = [counted(count, thing) for thing, count in result["carried"].items() if count]
    yield f"Imported from {result['product']}: {', '.join(counts) or 'its settings'}."
    yield f"Wrote {', '.join(result['written'])} in {result['folder']}."
    if result["notes"]:
        yield from ["", "What did not carry over as it was:"]
    for note in result["notes"]:
        yield from [f"- {note['item']}", f"    {note['advice']}"]
    yield from ["", "Try dnsrelay while the old server still runs:", f"  {result['try']}"]
    yield from ["Then stop the old server, and run:", f"  {result['install']}"]
    for warning in result["warnings"]:  # printed last, so that they are noticed
        yield from ["", f"!!! WARNING: {warning}"]
