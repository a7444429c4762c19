"""What tables, lists on disk and subscriptions have in common, and how a list is opened."""

import time
from pathlib import Path
from typing import Protocol

from dnsrelay.lists.index import ListIndex
from dnsrelay.lists.indexstore import IndexStore
from dnsrelay.lists.spec import BUILT_IN, ListSpec
from dnsrelay.lists.subscriptions import Fetch, Subscription
from dnsrelay.lists.watching import Everything, ListFile, Run


class Source(Protocol):
    def load(self) -> list[str]:
        """Read what is on disk, blocking. Gives lines for the log; may raise UserError."""

    def changed(self) -> bool:
        """Whether `refresh` is due."""

    async def refresh(self, run: Run) -> list[str]:
        """Catch up, doing whatever blocks through `run`."""


class ListSource(Source, Protocol):
    name: str
    index: ListIndex | None

    @property
    def problem(self) -> str: ...

    @property
    def updated(self) -> float | None: ...


def open_list(spec: ListSpec, name: str, folder: Path, fetch: Fetch) -> ListSource:
    """`folder` keeps the compiled list, and a subscription's last good copy."""
    if isinstance(spec.source, Path):
        return ListFile(spec, name, IndexStore(folder))
    if spec.source == BUILT_IN:
        return Everything(name)
    return Subscription(spec, name, folder, IndexStore(folder), fetch, time.time)
