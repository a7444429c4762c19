"""Sharing rules with other relays through Redis.

Redis holds a set of rules, one JSON array each, and a token that changes with the set.
PeriodicTask relay keeps all rules itself. It watches the token, takes what is newer than its own
and adds what Redis lacks. So Redis is never the only copy, and the order of events is no matter.
"""

import dataclasses
import json
import secrets
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from twisted.application.service import Service
from twisted.internet.defer import CancelledError, Deferred
from twisted.internet.interfaces import IStreamClientEndpoint
from twisted.internet.task import deferLater

from dnsrelay import log
from dnsrelay.errors import UserError, explain
from dnsrelay.net.endpoint import quiet_factory
from dnsrelay.policy.commandrule import CommandRule
from dnsrelay.policy.redisurl import RedisServer
from dnsrelay.policy.rulestore import RuleStore

_RULES, _TOKEN = "dnsrelay:1:orders", "dnsrelay:1:token"  # the 1 is the format's version
_POLL_SECONDS = 0.2
_RETRY_SECONDS = 0.5
_TIMEOUT_SECONDS = 3


class RedisSync(Service):
    def __init__(
        self,
        reactor: Any,
        server: RedisServer,
        endpoint: Callable[[], IStreamClientEndpoint],
        store: RuleStore,
    ) -> None:
        try:
            import txredisapi
        except ImportError:
            raise UserError(
                '--redis needs an extra. In the clone, run: pip install ".[redis]"'
            ) from None
        self.server = server
        self.connected = False
        self.problem = "not connected yet"
        self._new_protocol = lambda: txredisapi.RedisProtocol(convertNumbers=False)
        self._reactor = reactor
        self._endpoint = endpoint
        self._store = store
        self._has_changes = True
        self._complained = False
        self._parsed: dict[Any, CommandRule | None] = {}
        store.on_change.append(self._note_changes)

    def _note_changes(self, changes: object) -> None:
        self._has_changes = True

    def startService(self) -> None:
        super().startService()
        self._work = Deferred.fromCoroutine(self._keep_connected())
        self._work.addErrback(lambda failure: failure.trap(CancelledError))

    def stopService(self) -> None:
        super().stopService()
        self._work.cancel()

    async def _keep_connected(self) -> None:
        while self.running:
            redis = None
            try:
                redis = await self._in_time(
                    self._endpoint().connect(quiet_factory(self._new_protocol))
                )
                await self._follow(redis)
            except Exception as error:  # whatever Redis does, the relay goes on
                if not self.running:
                    return
                self._lost(error)
            finally:
                if redis is not None:
                    redis.transport.abortConnection()
            await deferLater(self._reactor, _RETRY_SECONDS)

    def _in_time(self, waiting: Deferred[Any]) -> Deferred[Any]:
        return waiting.addTimeout(_TIMEOUT_SECONDS, self._reactor)

    def _lost(self, error: Exception) -> None:
        problem = "no answer in time" if "Timeout" in type(error).__name__ else explain(error)
        password = self.server.password
        self.problem = problem.replace(password, "***") if password else problem
        self.connected = False
        if not self._complained:
            self._complained = True
            log.warn(f"Redis at {self.server} is down: {self.problem}. Changes are kept for it.")

    async def _follow(self, redis: Any) -> None:
        def call(*words: object) -> Deferred[Any]:
            return self._in_time(redis.execute_command(*words))

        if self.server.password:
            await call("AUTH", *filter(None, [self.server.user, self.server.password]))
        if self.server.database:
            await call("SELECT", self.server.database)
        self._has_changes, seen = True, None
        while self.running:
            # Read before the set, so that a change in between, ours too, brings another round.
            token = await call("GET", _TOKEN)
            if self._has_changes or token != seen:
                self._has_changes, seen = False, token
                await self._synchronize(call)
            if not self.connected:
                self.connected, self.problem, self._complained = True, "", False
                log.info(f"Sharing rules through Redis at {self.server}")
            await deferLater(self._reactor, _POLL_SECONDS)

    async def _synchronize(self, call: Callable[..., Deferred[Any]]) -> None:
        known = self._parsed
        members = await call("SMEMBERS", _RULES)
        self._parsed = {text: known.get(text) or _parse(text) for text in members}
        theirs = {rule: text for text, rule in self._parsed.items() if rule}
        await self._store.merge(theirs)
        ours = set(self._store.rules.values())
        missing = [json.dumps(dataclasses.astuple(rule)) for rule in ours - theirs.keys()]
        outdated = [theirs[rule] for rule in theirs.keys() - ours]
        if missing:
            await call("MULTI")
            await call("SADD", _RULES, *missing)
            await call("SET", _TOKEN, secrets.token_hex(8))
            await call("EXEC")
        if outdated:
            await call("SREM", _RULES, *outdated)


def _parse(text: Any) -> CommandRule | None:
    """What we cannot read is left where it is."""
    with suppress(ValueError, TypeError, RecursionError):
        return CommandRule.checked(*json.loads(text))
    return None
