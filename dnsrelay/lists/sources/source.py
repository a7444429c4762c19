"""What tables, lists on disk and subscriptions have in common, and how a list is opened."""

from collections.abc import Sequence
from pathlib import Path
from typing import Protocol, Self

from dnsrelay.lists.compiling.index import ListIndex
from dnsrelay.lists.compiling.indexstore import IndexStore
from dnsrelay.lists.sources import catalog
from dnsrelay.lists.sources.spec import ListSpec
from dnsrelay.lists.sources.subscriptions import Fetch, Subscription
from dnsrelay.lists.sources.watching import BuiltInList, ListFile, Run
from dnsrelay.platform.clock import WatchedClock
from dnsrelay.problems import Problem
from dnsrelay.storage.userfiles import WatchedFile


class Source(Protocol):
    """One table or list. Only `load` blocks."""

    name: str
    key: str  # identifies the source's files in the state folder

    @property
    def index(self) -> object:
        """The last good contents, compiled. None if there have never been any."""

    @property
    def watched(self) -> Sequence[WatchedFile]: ...

    @property
    def updated(self) -> float | None: ...

    @property
    def problem(self) -> str:
        """A short message for the source's status, or "" if nothing is wrong."""

    def problems(self) -> list[Problem]: ...

    def load(self) -> list[str]:
        """Read what is on disk, once. Returns lines for the log, and may raise UserError."""

    def for_reload(self) -> Self:
        """Return the source that a reload should `load`. Loading it does not change this one."""

    def changed(self) -> bool:
        """Whether `refresh` is due."""

    async def refresh(self, run: Run) -> list[str]:
        """Bring the source up to date. All blocking work goes through `run`."""


class ListSource(Source, Protocol):
    @property
    def index(self) -> ListIndex | None: ...


def open_list(spec: ListSpec, name: str, folder: Path | None, fetch: Fetch) -> ListSource:
    """`folder` stores the compiled list, and a subscription's last good copy."""
    if isinstance(spec.source, Path):
        return ListFile(spec, name, IndexStore(folder))
    if spec.source in catalog.BUILT_IN:
        return BuiltInList(spec, name)
    assert folder is not None
    return Subscription(spec, name, folder, IndexStore(folder), fetch, WatchedClock())
