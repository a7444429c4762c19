"""`dnsrelay preview`."""

import gzip
from collections.abc import Iterator, Sequence
from pathlib import Path

from dnsrelay import limits
from dnsrelay.cli.client import ApiClient
from dnsrelay.cli.common import (
    Json,
    columns,
    relay_parser,
    report,
)
from dnsrelay.errors import UserError, counted
from dnsrelay.lists.sources import catalog
from dnsrelay.lists.sources.unpack import unpacked
from dnsrelay.storage.userfiles import read_file


def preview(words: Sequence[str]) -> None:
    parser = relay_parser("preview", "new-list.txt", "catalog:hagezi-pro")
    parser.add_argument("list", metavar="FILE|URL|catalog:NAME", help="The list to preview.")
    given = parser.parse_args(words)
    client = ApiClient(given)
    if "://" in given.list or given.list.startswith(catalog.PREFIX):
        result = client.call("POST", "preview", {"url": given.list})
    else:
        upload = gzip.compress(unpacked(read_file(Path(given.list))), 1)
        if len(upload) > limits.UPLOAD_BYTES:
            raise UserError(f"{given.list} is too large to preview. Split it.")
        result = client.call("POST", "preview", {"name": given.list}, upload)
    report(given, result, _preview_lines)


def _preview_lines(result: Json) -> Iterator[str]:
    yield (
        f"Its {counted(result['rules'], 'rule')} ({counted(result['skipped'], 'line')} skipped) "
        f"would newly block {counted(result['total_names'], 'name')}, asked "
        f"{counted(result['total_queries'], 'time')} in the last {counted(result['days'], 'day')}."
    )
    rows = [
        [f"{entry['count']:,}", entry["name"], _clients(entry), entry["rule"]["text"]]
        for entry in result["names"]
    ]
    if rows:
        yield from columns([["QUERIES", "NAME", "CLIENTS", "RULE"], *rows])
    yield "Nothing was changed."


def _clients(entry: Json) -> str:
    return ", ".join(entry.get("devices") or entry["clients"])
