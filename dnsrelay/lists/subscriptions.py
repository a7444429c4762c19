"""Lists that are fetched from a URL. The last good copy serves until a better one comes."""

import re
from collections.abc import Awaitable, Callable, Mapping
from pathlib import Path

from dnsrelay.errors import UserError, WarningLine
from dnsrelay.lists.index import ListIndex
from dnsrelay.lists.indexstore import IndexStore, file_name
from dnsrelay.lists.reading import as_specified, describe
from dnsrelay.lists.spec import ListSpec
from dnsrelay.lists.text import decode
from dnsrelay.lists.unpack import unpacked
from dnsrelay.lists.watching import Run
from dnsrelay.net.download import Download
from dnsrelay.storage import files

VERSION = 1
_REFRESH_SECONDS = 86400
_FIRST_RETRY_SECONDS = 15
_LONGEST_RETRY_SECONDS = 3600
_HOLDS_A_RULE = re.compile(r"\w\\?\.\w|[|^*]")

_COMMENT_LINE = re.compile(r"^[ \t]*(?:[!#;]|//\s|\[Adblock|payload:\s*$).*", re.MULTILINE)

Fetch = Callable[[str, Mapping[str, str]], Awaitable[Download]]


def checked_list(download: Download) -> bytes:
    """The list in a download. Raises UserError for what is plainly something else."""
    data = unpacked(download.body or b"")
    head = decode(data[:262144]).lstrip("\ufeff \t\r\n")
    if head.startswith(("<", "{")):
        raise UserError("it is a web page, not a list; is there a login on this network?")
    rules = _COMMENT_LINE.sub("", head)
    # Comments alone are a list whose last rule was removed, if nothing can have been cut off.
    is_emptied = bool(head) and download.surely_whole and not rules.strip()
    if not (is_emptied or _HOLDS_A_RULE.search(rules)):
        raise UserError("it has no rules")
    return data


class Subscription:
    def __init__(
        self,
        spec: ListSpec,
        name: str,
        folder: Path,
        indexes: IndexStore,
        fetch: Fetch,
        now: Callable[[], float],
    ) -> None:
        self.name = name
        self._spec = spec
        self.index: ListIndex | None = None
        self.updated: float | None = None
        self.problem = ""
        self._url = str(spec.source)
        self._path = folder / f"{file_name(self._url)}.list"
        self._indexes = indexes
        self._fetch = fetch
        self._now = now
        self._validators: dict[str, str] = {}
        self._size = 0
        self._tried: float | None = None
        self._pause: float = 0

    def load(self) -> list[str]:
        """Take up the stored copy, and be due for a fetch. Blocks."""
        self._tried = None
        if self.index is None and (stored := files.read(self._path, "list", VERSION)):
            header, data = stored
            self.index = self._index_of(data)
            self._validators, self.updated = header["validators"], header["time"]
            self._size = len(data)
        if self.index is None:
            return [f"{self.name}: no copy yet; fetching it"]
        return describe(self.index, self._spec)

    def _index_of(self, data: bytes) -> ListIndex:
        return as_specified(self._indexes.index_of(data, self.name, self._url), self._spec)

    def changed(self) -> bool:
        return self._tried is None or not 0 <= self._now() - self._tried < self._pause

    async def refresh(self, run: Run) -> list[str]:
        retry = 2 * self._pause if self.problem else _FIRST_RETRY_SECONDS
        self._tried, self._pause = self._now(), min(retry, _LONGEST_RETRY_SECONDS)
        try:
            download = await self._fetch(self._url, self._validators)
            lines = [] if download.body is None else await run(lambda: self._accept(download))
        except UserError as error:
            self.problem = str(error)
            kept = "The last good copy stays in use" if self.index else "It has no effect yet"
            return [
                WarningLine(f"Cannot fetch {self.name}: {error}. {kept}; it will be tried again.")
            ]
        self.problem, self._pause, self.updated = "", _REFRESH_SECONDS, self._now()
        return lines

    def _accept(self, download: Download) -> list[str]:
        data = checked_list(download)
        if not download.surely_whole and len(data) < self._size and data[-1] not in b"\r\n":
            raise UserError("the response seems cut off")
        index = self._index_of(data)
        had_a_better_one = self.index is not None and not self.index.report.not_understood
        if index.report.not_understood and (had_a_better_one or not index.report.rules):
            raise UserError(index.report.not_understood)
        header = {"validators": download.validators, "time": self._now()}
        files.write(self._path, "list", VERSION, header, data)
        self.index, self._validators, self._size = index, download.validators, len(data)
        return describe(index, self._spec)
