"""The services and types that the API's routes share."""

import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dnsrelay.config.editor import Editor
from dnsrelay.doctor.running import Doctor
from dnsrelay.history.database import History
from dnsrelay.history.service import HistoryService
from dnsrelay.policy.redis import RedisSync
from dnsrelay.policy.rulestore import RuleStore
from dnsrelay.relay import Relay
from dnsrelay.storage.health import StateHealth
from dnsrelay.web.codes import SignInCodes

Json = dict[str, Any]


class Document(NamedTuple):
    """A response body with its content type."""

    kind: str
    content: bytes


@dataclass(frozen=True, kw_only=True)
class ApiContext:
    """The services that the API's routes use."""

    relay: Relay
    history: HistoryService
    rules: RuleStore
    redis: RedisSync | None
    editor: Editor
    doctor: Doctor
    state_health: StateHealth
    reload: Callable[[], Awaitable[list[str]]]
    codes: SignInCodes = field(default_factory=SignInCodes)
    started: float = field(default_factory=time.time)


async def current_history(context: ApiContext) -> History:
    """Return the history, after writing the queries that are still buffered."""
    context.relay.journal.flush()
    await context.history.writer.written()
    return context.history.writer.database
