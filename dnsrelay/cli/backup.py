"""`dnsrelay backup`."""

import io
import json
import os
import tempfile
import time
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from dnsrelay.cli.client import ApiClient
from dnsrelay.cli.common import Json, relay_parser, report
from dnsrelay.config.backup import MANIFEST
from dnsrelay.errors import UsageError, UserError, explain, printable
from dnsrelay.platform import system


def backup(words: Sequence[str]) -> None:
    parser = relay_parser("backup", "", "/mnt/backups", "relay.zip --force")
    parser.add_argument(
        "file",
        nargs="?",
        default=".",
        metavar="FILE",
        help="The zip file to write. In a folder, the file is named after the date and time. "
        "Default: the working folder.",
    )
    parser.add_argument("--force", action="store_true", help="Replace FILE if it exists.")
    given = parser.parse_args(words)
    if given.file == "-":
        raise UsageError("a backup cannot be written to standard output. Name a file.")
    path = Path(given.file).absolute()
    if os.path.isdir(path) or given.file.endswith(("/", os.sep)):
        path /= time.strftime("dnsrelay-backup-%Y-%m-%d-%H%M%S.zip")

    data = ApiClient(given).download("backup")
    missing = _missing(io.BytesIO(data))
    shown = printable(str(path))
    if given.force and (lost := _newly_missing(missing, path)):
        raise UserError(
            f"the relay cannot read {printable(', '.join(lost))}, and {shown} may have the last "
            "copy, so it was not replaced. Name another file."
        )
    try:
        _write_private(path, data, given.force)
    except FileExistsError:
        cure = "Name another file, or add --force to replace it."
        raise UserError(f"{shown} is there already. {cure}") from None
    except OSError as error:
        cure = "Check the folder and its disk, or name another file."
        raise UserError(f"cannot write {shown}: {explain(error)}. {cure}") from None
    report(given, {"file": str(path), "bytes": len(data), "missing": missing}, _lines)


def _missing(backup: Path | io.BytesIO) -> list[Json]:
    with zipfile.ZipFile(backup) as archive:
        return list(json.loads(archive.read(MANIFEST)).get("missing", []))


def _newly_missing(missing: list[Json], older: Path) -> list[str]:
    """Return the missing files that the older backup does not lack, if it is a backup."""
    if missing and os.path.isfile(older):
        with suppress(OSError, ValueError, KeyError, zipfile.BadZipFile, zlib.error):
            lacked = {one["file"] for one in _missing(older)}
            return [one["file"] for one in missing if one["file"] not in lacked]
    return []


def _write_private(path: Path, data: bytes, force: bool) -> None:
    """Write a file that only its owner can read. A failure leaves an existing file unchanged."""
    if os.path.lexists(path) and (path.is_symlink() or not path.is_file()):
        raise UserError(f"{printable(str(path))} is not a regular file. Name another file.")
    with tempfile.TemporaryDirectory(".dnsrelay-tmp", dir=path.parent) as folder:
        # Windows ignores a file's mode, and gives the file the access rights of its first folder.
        system.make_private_dir(Path(folder))
        descriptor, finished = tempfile.mkstemp(dir=folder)
        with open(descriptor, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(descriptor)
        if not force:
            path.touch(0o600, exist_ok=False)  # claim the name, so that no other file is replaced
        os.replace(finished, path)


def _lines(result: Json) -> Iterator[str]:
    yield f"Wrote {result['file']}. To restore it, use: dnsrelay import"
    for one in result["missing"]:
        yield f"Warning: the backup lacks the {one['kind']} {one['file']}: {one['reason']}."
