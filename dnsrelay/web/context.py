"""What the API has to work with."""

import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dnsrelay.cache.store import CacheStore
from dnsrelay.config.editor import Editor
from dnsrelay.devices.directory import Directory
from dnsrelay.doctor.running import Doctor
from dnsrelay.history.counts import ClientCounts, Counts
from dnsrelay.history.database import History
from dnsrelay.history.journal import Journal
from dnsrelay.history.listhits import ListHits
from dnsrelay.history.writer import HistoryWriter
from dnsrelay.lists.subscriptions import Fetch
from dnsrelay.policy.policy import Policy
from dnsrelay.policy.redis import RedisSync
from dnsrelay.policy.rulestore import RuleStore
from dnsrelay.policy.sources import SourceStatus
from dnsrelay.problems import Problem
from dnsrelay.resolvers.base import Resolve
from dnsrelay.upstream.health import Upstream
from dnsrelay.web.codes import SignInCodes

Json = dict[str, Any]


class Document(NamedTuple):
    kind: str
    content: bytes


@dataclass(frozen=True, kw_only=True)
class ApiContext:
    """What a reload replaces is given as a function that finds the current one."""

    policy: Callable[[], Policy]
    sources: Callable[[], list[SourceStatus]]
    problems: Callable[[], list[Problem]]
    rules: RuleStore
    directory: Directory
    redis: RedisSync | None
    upstreams: Callable[[], list[Upstream]]
    fallbacks: Callable[[], Sequence[Upstream]]
    fallback_in_use: Callable[[], bool]
    validates: Callable[[], bool]
    cache: CacheStore
    journal: Journal
    counts: Counts
    history: HistoryWriter
    clients: ClientCounts
    listening: list[str]
    resolve: Resolve
    download: Fetch
    flush: Callable[[str], int]
    reload: Callable[[], Awaitable[list[str]]]
    refresh: Callable[[str], Awaitable[None]]  # a list, by its name
    doctor: Doctor
    editor: Editor
    list_hits: ListHits
    check_state: Callable[[], Awaitable[None]]  # looks at the state folder now
    codes: SignInCodes = field(default_factory=SignInCodes)
    started: float = field(default_factory=time.time)


async def current_history(context: ApiContext) -> History:
    """The history, with the queries of this very second in it."""
    context.journal.flush()
    await context.history.written()
    return context.history.database
