"""Lists that are fetched from a URL. The last good copy serves until a better one comes."""

from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple, Self
from urllib.parse import urlsplit

from dnsrelay.errors import UserError, WarningLine, counted, explain
from dnsrelay.lists import catalog, child
from dnsrelay.lists.downloads import WEB_PAGE, HeldBack, held_back, is_web_page
from dnsrelay.lists.downloads import checked_list as checked_list
from dnsrelay.lists.index import ListIndex
from dnsrelay.lists.indexstore import IndexStore, Keep, file_name
from dnsrelay.lists.reading import as_specified, describe, not_understood
from dnsrelay.lists.spec import ListSpec
from dnsrelay.lists.watching import Run
from dnsrelay.net.download import Download
from dnsrelay.problems import Kind, Problem
from dnsrelay.storage import files

VERSION = 1  # of the .list file, which holds the last good copy
CHECK_VERSION = 1  # of the .check file, which holds what later fetches found
_REFRESH_SECONDS = 86400
_OUT_OF_DATE_SECONDS = 7 * 86400
_FIRST_RETRY_SECONDS = 15
_LONGEST_RETRY_SECONDS = 3600

Fetch = Callable[[str, Mapping[str, str]], Awaitable[Download]]


async def fetch_once(url: str, fetch: Fetch, run: Run) -> bytes:
    """The list at a URL or one of its mirrors, for a look at it. Raises UserError."""
    if url in catalog.BUILT_IN:
        return catalog.BUILT_IN[url]
    errors = []
    for address in [url, *catalog.mirrors(url)]:
        try:
            data: bytes = await run(partial(checked_list, await fetch(address, {})))
            return data
        except UserError as error:
            errors.append(str(error))
    raise UserError(_reason(errors))


def _reason(errors: list[str]) -> str:
    """Why no address gave the list."""
    return errors[0] if len(errors) == 1 else f"{errors[0].rstrip('?')}, and no mirror works"


class _Copy(NamedTuple):
    """What is known of the last good copy, even if it cannot be compiled."""

    url: str  # that it came from, which alone knows its validators
    validators: dict[str, str]
    time: float
    rules: int
    size: int


class Subscription:
    """A list that is fetched daily. Nothing that is wrong with it stops the relay."""

    watched = ()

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
        self.key = self._url = str(spec.source)
        self.index: ListIndex | None = None
        self.updated: float | None = None  # when the copy was last known to be current
        self.held_back: HeldBack | None = None
        self._spec = spec
        self._path = folder / f"{file_name(self._url)}.list"
        self._check_path = self._path.with_suffix(".check")
        self._indexes = indexes
        self._fetch = fetch
        self._now = now
        self._copy: _Copy | None = None
        self._unstored: bytes | None = None  # the copy in use, until it can be written
        self._fetch_error = ""
        self._compile_error = ""
        self._loaded = False
        self._busy = False
        self._tried: float | None = None
        self._pause: float = 0

    def for_reload(self) -> Self:
        return self

    def load(self) -> list[str]:
        """Take up the stored copy, if this is the first call. Blocks."""
        if not self._loaded:
            self._loaded = True
            self._load_copy()
            self._load_check()
        lines = describe(self.index, self._spec) if self.index else []
        if self.problem:
            return [*lines, WarningLine(f"{self.name}: {self.problem}; trying again")]
        return lines or [f"{self.name}: no copy yet; fetching it"]

    def make_due(self) -> None:
        self._tried = None

    def changed(self) -> bool:
        return self._tried is None or not 0 <= self._now() - self._tried < self._pause

    @property
    def fetching(self) -> bool:
        """Whether a fetch is under way, or about to begin."""
        return self._busy or self.changed()

    async def refresh(self, run: Run) -> list[str]:
        index, had_problem = self.index, bool(self.problem)
        retry = 2 * self._pause if had_problem else 0
        self._pause = min(max(retry, _FIRST_RETRY_SECONDS), _LONGEST_RETRY_SECONDS)
        self._tried, self._busy = self._now(), True
        try:
            notes = await self._refresh(run)
        finally:
            self._busy = False
        if not self.problem:
            self._pause = _REFRESH_SECONDS
        if self.index and (self.index is not index or (had_problem and not self.problem)):
            return [*describe(self.index, self._spec), *notes]
        return []

    async def _refresh(self, run: Run) -> list[str]:
        if self.held_back and self.held_back.accepted:
            self.held_back.accepted = False
            return await self._accept(self.held_back, run, "as you asked")
        if self._compile_error:
            await run(self._load_copy)
        if self._unstored is not None:
            await run(self._store_copy)
        errors, suspects = [], []
        for url in [self._url, *catalog.mirrors(self._url)]:
            try:
                download = await self._fetch(url, self._validators_for(url))
                suspect = await run(partial(self._consider, url, download))
            except UserError as error:
                errors.append(str(error))
                continue
            if suspect is None:
                self._fetch_error = ""
                mirror = f"{self.name}: fetched from the mirror at {urlsplit(url).hostname}"
                return [] if url == self._url else [mirror]
            suspects.append(suspect)
        if not suspects:
            self._fetch_error = _reason(errors)
            return []
        self._fetch_error = ""
        return await self._hold(min(suspects, key=lambda one: one.is_error_page), run)

    def _validators_for(self, url: str) -> dict[str, str]:
        copy = self._copy
        return copy.validators if self.index and copy and copy.url == url else {}

    async def _hold(self, suspect: HeldBack, run: Run) -> list[str]:
        earlier = self.held_back
        if earlier and earlier.is_like(suspect):
            suspect.since = min(earlier.since, suspect.since)  # the clock may have been set back
        if suspect.has_lasted(self._now()):
            return await self._accept(suspect, run, "since it has stayed that way for a day")
        if suspect != earlier:
            self.held_back = suspect
            await run(self._store_check)
        return []

    async def _accept(self, held: HeldBack, run: Run, why: str) -> list[str]:
        try:
            index, keep = await run(partial(self._compile, held.data))
        except UserError as error:
            self._fetch_error = str(error)
            return []
        await run(partial(self._adopt, held.url, held.validators, held.data, index, keep))
        self._fetch_error = ""
        return [f"{self.name}: the much shorter download is now in use, {why}"]

    # The methods from here to the problems block.

    def _compile(self, data: bytes) -> tuple[ListIndex, Keep]:
        try:
            index, keep = self._indexes.draft_of(data, self.name, self._url)
        except MemoryError:
            raise UserError(child.OUT_OF_MEMORY) from None
        except Exception as error:  # a stranger's list must not stop the relay, whatever it holds
            raise UserError(explain(error)) from None
        return as_specified(index, self._spec), keep

    def _consider(self, url: str, download: Download) -> HeldBack | None:
        """Use the download, or give it back to be held. Raises UserError if it is no list."""
        if download.body is None:
            self.updated, self.held_back = self._now(), None
            self._store_check()
            return None
        data = checked_list(download)
        size, rules = (self._copy.size, self._copy.rules) if self._copy else (0, 0)
        if not download.surely_whole and len(data) < size and data[-1] not in b"\r\n":
            raise UserError("the response seems cut off")
        index, keep = self._compile(data)
        report = index.report
        had_a_better_one = self.index is not None and not self.index.report.not_understood
        if report.not_understood and (had_a_better_one or not report.rules):
            raise UserError(report.not_understood)
        if suspect := held_back(data, url, download, report, rules, self._now()):
            return suspect
        if is_web_page(data, report):
            raise UserError(WEB_PAGE)
        self._adopt(url, download.validators, data, index, keep)
        return None

    def _adopt(
        self, url: str, validators: dict[str, str], data: bytes, index: ListIndex, keep: Keep
    ) -> None:
        self._copy = _Copy(url, validators, self._now(), index.report.rules, len(data))
        if stored := self._write_copy(self._copy, data):
            keep()
        self._unstored = None if stored else data
        self.index, self.updated = index, self._copy.time
        self.held_back, self._compile_error = None, ""

    def _store_copy(self) -> None:
        if self._copy and self._unstored and self._write_copy(self._copy, self._unstored):
            self._unstored = None

    def _write_copy(self, copy: _Copy, data: bytes) -> bool:
        header = {"validators": copy.validators, "time": copy.time, "rules": copy.rules}
        if not files.write(self._path, "list", VERSION, header | self._origin(copy.url), data):
            return False
        with suppress(OSError):
            self._check_path.unlink()
        return True

    def _origin(self, url: str) -> files.Header:
        """The list's own URL is not stored, since it may hold a key."""
        return {"mirror": "" if url == self._url else url}

    def _load_copy(self) -> None:
        try:
            if stored := files.read(self._path, "list", VERSION):
                header, data = stored
                url = header.get("mirror") or self._url
                rules = header.get("rules", data.count(b"\n"))  # release 0.2 did not count them
                self._copy = _Copy(url, header["validators"], header["time"], rules, len(data))
                self.updated = self.updated or self._copy.time
                index, keep = self._compile(data)
                keep()
                self.index, self._copy = index, self._copy._replace(rules=index.report.rules)
        except MemoryError:
            self._compile_error = child.OUT_OF_MEMORY
        except UserError as error:
            self._compile_error = str(error)
        else:
            self._compile_error = ""

    def _store_check(self) -> None:
        if self._copy is None or self._unstored is not None:
            return
        header: files.Header = {"copy": self._copy.time, "updated": self.updated, "held": None}
        if held := self.held_back:
            header["held"] = [held.validators, held.rules, held.is_error_page, held.since]
            header |= self._origin(held.url)
        files.write(self._check_path, "check", CHECK_VERSION, header, held.data if held else b"")

    def _load_check(self) -> None:
        stored = self._copy and files.read(self._check_path, "check", CHECK_VERSION)
        if self._copy and stored and stored[0]["copy"] == self._copy.time:
            header, data = stored
            self.updated = header["updated"]
            if header["held"]:
                self.held_back = HeldBack(data, header["mirror"] or self._url, *header["held"])

    @property
    def problem(self) -> str:
        if self._compile_error:
            return f"its stored copy cannot be compiled: {self._compile_error}"
        if self._fetch_error:
            return self._fetch_error
        if self.held_back:
            return f"a download was held back, because {self._loss(self.held_back)}"
        return "" if self._unstored is None else "its copy cannot be stored"

    def _loss(self, held: HeldBack) -> str:
        before = self._copy.rules if self._copy else 0
        loss = f"it has {counted(held.rules, 'rule')} in place of {before:,}"
        return f"it looks like an error page: {loss}" if held.is_error_page else loss

    def problems(self) -> list[Problem]:
        found = self._unusable() or not_understood(self.name, "list", self.index)
        if held := self.held_back:
            found.append(self._held_back_problem(held))
        if self._unstored is not None:
            cause = f"Cannot store the list {self.name} in {self._path.parent}."
            effect = "The list is in use now, but this copy of it will be lost at a restart."
            cure = "Make room on that disk, and check that the relay's user may write there."
            found.append(Problem(Kind.STATE, self.name, cause, effect, cure))
        return found

    def _unusable(self) -> list[Problem]:
        if self._compile_error:
            cause = f"Cannot compile the list {self.name}: {self._compile_error}."
            cure = "The relay keeps trying; if that fails, free some memory or use another list."
        elif self._fetch_error:
            end = "" if self._fetch_error.endswith((".", "?")) else "."
            cause = f"Cannot fetch the list {self.name}{self._age()}: {self._fetch_error}{end}"
            cure = "The relay keeps trying; if that fails, check the network and the list's URL."
        else:
            return []
        severe = bool(self._compile_error or self._age())
        return [Problem(Kind.LIST, self.name, cause, self._effect(), cure, severe)]

    def _held_back_problem(self, held: HeldBack) -> Problem:
        cause = f"The relay held back a download of the list {self.name}{self._age()}, because "
        effect = self._effect()
        if not held.is_error_page:
            effect = f"{effect[:-1]}, until the download has stayed that way for a day."
        cure = (
            "If the list is really that short now, accept it on the Lists page, "
            f'or run: dnsrelay reload --accept "{self.name}".'
        )
        cause += f"{self._loss(held)}."
        return Problem(Kind.HELD_BACK, self.name, cause, effect, cure, bool(self._age()))

    def _age(self) -> str:
        is_old = self.updated is not None and self._now() - self.updated > _OUT_OF_DATE_SECONDS
        return ", whose copy is more than a week old" if is_old else ""

    def _effect(self) -> str:
        if self.index:
            return "Its last good copy stays in use."
        return "It has no effect." if self._copy else "It has no copy yet, so it has no effect."
