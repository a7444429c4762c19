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
    parser.add_argument("--group", metavar="NAME", help="Preview the list for this group only.")
    parser.add_argument("--allowlist", action="store_true", help="Preview it as an allowlist.")
    given = parser.parse_args(words)
    client = ApiClient(given)
    values = {"group": given.group or "", "kind": "allowlist" if given.allowlist else "blacklist"}
    if "://" in given.list or given.list.startswith(catalog.PREFIX):
        result = client.call("POST", "preview", values | {"url": given.list})
    else:
        upload = gzip.compress(unpacked(read_file(Path(given.list))), 1)
        if len(upload) > limits.UPLOAD_BYTES:
            raise UserError(f"{given.list} is too large to preview. Split it.")
        result = client.call("POST", "preview", values | {"name": given.list}, upload)
    if (given.group or given.allowlist) and "kind" not in result:
        raise UserError("the running relay is too old for --group and --allowlist. Restart it.")
    report(given, result, _preview_lines)


def _preview_lines(result: Json) -> Iterator[str]:
    verb = "allow" if result.get("kind") == "allowlist" else "block"
    by = f" by the group {result['group']}" if result.get("group") else ""
    yield (
        f"Its {counted(result['rules'], 'rule')} ({counted(result['skipped'], 'line')} skipped) "
        f"would newly {verb} {counted(result['total_names'], 'name')}, asked{by} "
        f"{counted(result['total_queries'], 'time')} in the last {counted(result['days'], 'day')}."
    )
    if result.get("scheduled"):
        yield "The list would apply only during the group's schedule, but this counts all hours."
    rows = [
        [f"{entry['count']:,}", entry["name"], _clients(entry), entry["rule"]["text"]]
        for entry in result["names"]
    ]
    if rows:
        yield from columns([["QUERIES", "NAME", "CLIENTS", "RULE"], *rows])
    yield "Nothing was changed."


def _clients(entry: Json) -> str:
    return ", ".join(entry.get("devices") or entry["clients"])
