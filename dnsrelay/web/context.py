"""What the API has to work with."""

import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from dnsrelay.errors import UserError
from dnsrelay.history.counts import Counts
from dnsrelay.history.journal import Journal
from dnsrelay.history.writer import Recorder
from dnsrelay.policy.redis import Sharing
from dnsrelay.policy.rulestore import OrderBook

if TYPE_CHECKING:
    from dnsrelay.chain import Pipeline

Json = dict[str, Any]


class NotFoundError(UserError):
    pass


@dataclass
class Parts:
    pipeline: "Pipeline"
    orders: OrderBook
    journal: Journal
    counts: Counts
    recorder: Recorder
    sharing: Sharing | None
    reload: Callable[[], Awaitable[list[str]]]
    listening: list[str]
    started: float = field(default_factory=time.time)
