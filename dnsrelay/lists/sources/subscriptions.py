"""Lists that are fetched from a URL. The last good copy is used until a new good one arrives."""

from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

from dnsrelay.errors import UserError, WarningLine, explain
from dnsrelay.lists.compiling.child import OUT_OF_MEMORY
from dnsrelay.lists.compiling.index import ListIndex
from dnsrelay.lists.compiling.indexstore import IndexStore, Keep
from dnsrelay.lists.sources import catalog, downloads
from dnsrelay.lists.sources.copies import Copy, CopyFiles
from dnsrelay.lists.sources.downloads import HeldBack, checked_list, held_back, refuse_error_page
from dnsrelay.lists.sources.reading import as_specified, describe
from dnsrelay.lists.sources.spec import ListSpec
from dnsrelay.lists.sources.subscriptionstate import SubscriptionState
from dnsrelay.lists.sources.watching import Run
from dnsrelay.net.download import Download
from dnsrelay.platform.clock import WatchedClock
from dnsrelay.storage.hangs import HungError

_REFRESH_SECONDS = 86400
_FIRST_RETRY_SECONDS = 15
_LONGEST_RETRY_SECONDS = 3600

Fetch = Callable[[str, Mapping[str, str]], Awaitable[Download]]


async def fetch_once(url: str, fetch: Fetch, run: Run) -> bytes:
    """Fetch a list from its URL or a mirror, without storing it. Raises UserError."""
    if url in catalog.BUILT_IN:
        return catalog.BUILT_IN[url]
    errors = []
    for address in [url, *catalog.mirrors(url)]:
        try:
            data: bytes = await run(partial(_list_in, await fetch(address, {})))
            return data
        except UserError as error:
            errors.append(str(error))
    raise UserError(_reason(errors))


def _list_in(download: Download) -> bytes:
    data = checked_list(download)
    # Skip long lists, because the caller compiles the list again.
    if len(data) < downloads.HEAD_BYTES:
        refuse_error_page(data, IndexStore().index_of(data, "").report)
    return data


def _reason(errors: list[str]) -> str:
    """Explain why neither the URL nor any mirror returned the list."""
    return errors[0] if len(errors) == 1 else f"{errors[0].rstrip('?')}, and no mirror works"


class Subscription(SubscriptionState):
    """A list that is fetched daily. A problem with the list never stops the relay."""

    watched = ()

    def __init__(
        self,
        spec: ListSpec,
        name: str,
        folder: Path,
        indexes: IndexStore,
        fetch: Fetch,
        clock: WatchedClock,
    ) -> None:
        super().__init__(name, folder, clock.now)
        self._clock = clock
        self.key = self._url = str(spec.source)
        self._spec = spec
        self._files = CopyFiles(folder, self._url)
        self._indexes = indexes
        self._fetch = fetch
        self._loaded = False
        self._unread = False  # True if the stored copy could not be read because its disk hung
        self._busy = False
        self._tried: float | None = None
        self._pause: float = 0

    def for_reload(self) -> Self:
        return self

    def load(self) -> list[str]:
        """Load the stored copy on the first call. This blocks, so call it from a thread."""
        if not self._loaded:
            self._loaded = True
            self._load_files()
        if self.index:
            return describe(self.index, self._spec)
        if self._compile_error:
            return [WarningLine(f"{self.name}: not loaded; {self.problem}")]
        if self._unread:
            return [
                WarningLine(f"{self.name}: the disk with its copy does not answer; fetching it")
            ]
        return [f"{self.name}: no copy yet; fetching it"]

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
            if self._unread and self._copy is None:
                await run(self._load_files)
            if (jump := self._clock.jump()) > 0 and self.held_back:
                self.held_back.since += jump  # the clock jumped, so that time has not passed
                await run(self._store_check)
            if (held := self.held_back) and held.accepted:
                held.accepted = False
                notes = await self._accept(held, run, "as you asked")
            else:
                notes = await self._fetch_from_any(run)
                await run(self._retry_files)
        finally:
            self._busy = False
        if not self.problem:
            self._pause = _REFRESH_SECONDS
        if self.index and (self.index is not index or (had_problem and not self.problem)):
            return [*describe(self.index, self._spec), *notes]
        return []

    async def _fetch_from_any(self, run: Run) -> list[str]:
        """Try the list's own URL and then its mirrors, until one returns a good copy."""
        errors, suspects = [], []
        for url in [self._url, *catalog.mirrors(self._url)]:
            copy = self._copy
            validators = copy.validators if self.index and copy and copy.url == url else {}
            try:
                download = await self._fetch(url, validators)
                suspect = await run(partial(self._consider, url, download))
            except MemoryError:
                errors.append(OUT_OF_MEMORY)
            except UserError as error:
                errors.append(str(error))
            else:
                if suspect is None:
                    self._fetch_error = ""
                    mirror = f"{self.name}: fetched from the mirror at {urlsplit(url).hostname}"
                    return [] if url == self._url else [mirror]
                suspects.append(suspect)
            if OUT_OF_MEMORY in errors:  # a mirror's copy would be just as large
                break
        self._fetch_error = "" if suspects else _reason(errors)
        if suspects:
            return await self._hold(min(suspects, key=lambda one: one.is_error_page), run)
        return []

    async def _hold(self, suspect: HeldBack, run: Run) -> list[str]:
        if earlier := self.held_back:
            if suspect.is_error_page and not earlier.is_error_page:
                # Keep the earlier download, because the user may be about to accept it.
                self._fetch_error = downloads.ERROR_PAGE
                return []
            suspect.follow(earlier)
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
        copy = Copy(held.url, held.validators, self._now(), index.report.rules, len(held.data))
        await run(partial(self._adopt, copy, held.data, index, keep))
        self._fetch_error = ""
        return [f"{self.name}: the much shorter download is now in use, {why}"]

    # The remaining methods block.

    def _compile(self, data: bytes) -> tuple[ListIndex, Keep]:
        try:
            index, keep = self._indexes.draft_of(data, self.name, self._url)
        except MemoryError:
            raise UserError(OUT_OF_MEMORY) from None
        except Exception as error:  # no downloaded list may stop the relay, whatever it contains
            raise UserError(explain(error)) from None
        return as_specified(index, self._spec), keep

    def _consider(self, url: str, download: Download) -> HeldBack | None:
        """Use the download, or return it to be held back. Raises UserError if it is not a list."""
        if download.body is None:
            self.updated, self.held_back = self._now(), None
            self._store_check()
            return None
        data = checked_list(download)
        old, now = self._copy, self._now()
        size, rules = (old.size, old.most_rules(now)) if old else (0, 0)
        if not download.known_complete and len(data) < size and data[-1] not in b"\r\n":
            raise UserError("the response seems cut off")
        index, keep = self._compile(data)
        report = index.report
        had_a_better_one = self.index is not None and not self.index.report.not_understood
        if report.not_understood and (had_a_better_one or not report.rules):
            raise UserError(report.not_understood)
        if suspect := held_back(data, url, download, report, rules, now):
            return suspect
        refuse_error_page(data, report)
        copy = Copy(url, download.validators, now, report.rules, len(data))
        self._adopt(copy.after(old) if old else copy, data, index, keep)
        return None

    def _adopt(self, copy: Copy, data: bytes, index: ListIndex, keep: Keep) -> None:
        self._copy = copy
        if stored := self._files.write(copy, data):
            keep()
        self._unstored = None if stored else data
        self.index, self.updated = index, copy.time
        self.held_back, self._compile_error = None, ""

    def _load_files(self) -> None:
        try:
            self._load_copy()
            if self._copy:
                self.updated, self.held_back = self._files.read_check(self._copy)
            self._unread = False
        except HungError:
            self._unread = True

    def _load_copy(self) -> None:
        try:
            if stored := self._files.read():
                self._copy, data = stored
                index, keep = self._compile(data)
                keep()
                self.index, self._copy = index, self._copy._replace(rules=index.report.rules)
        except MemoryError:
            self._compile_error = OUT_OF_MEMORY
        except UserError as error:
            self._compile_error = str(error)
        else:
            self._compile_error = ""

    def _retry_files(self) -> None:
        """Compile the stored copy, or store the one in use, if that failed before."""
        if self._compile_error:
            with suppress(HungError):
                self._load_copy()
        elif self._copy and self._unstored and self._files.write(self._copy, self._unstored):
            self._unstored = None
            self._store_check()

    def _store_check(self) -> None:
        if self._copy and self._unstored is None:
            self._files.write_check(self._copy, self.updated, self.held_back)
