"""Sharing rules with other relays through Redis.

Redis stores sets of rules, each rule as a JSON array, and a token that changes when they do. Every
relay keeps its own copy of all rules. It polls the token, takes the rules that are newer than its
own, and adds the rules that Redis lacks. Redis therefore never has the only copy, and the order of
events does not matter.
"""

import json
import secrets
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from twisted.application.service import Service
from twisted.internet.defer import CancelledError, Deferred
from twisted.internet.interfaces import IStreamClientEndpoint
from twisted.internet.task import deferLater
from twisted.internet.threads import deferToThread

from dnsrelay import log
from dnsrelay.errors import UserError, explain
from dnsrelay.net.endpoint import quiet_factory
from dnsrelay.policy.commandrule import CommandRule
from dnsrelay.policy.redisurl import RedisServer
from dnsrelay.policy.rulestore import RuleStore
from dnsrelay.problems import Problem, ProblemKind, Problems

# The number in a key is the format's version. Each rule is stored in the oldest format that can
# express it. Relays of earlier releases then share every rule that they understand, and see no
# others.
_TOKEN = "dnsrelay:1:token"
_RULES = "dnsrelay:1:orders"
_DEVICE_RULES = "dnsrelay:2:rules"
_LAYERED_RULES = "dnsrelay:3:rules"
_MEMBERS_PER_COMMAND = 500  # so that no command or reply keeps the reactor busy for long
_POLL_SECONDS = 0.2
_RETRY_SECONDS = 0.5
_TIMEOUT_SECONDS = 3

Members = dict[str, list[Any]]  # by the set's key
# For each rule, the set's key and the member in that set.
Places = dict[CommandRule, tuple[str, Any]]


class RedisSync(Service):
    """Keeps a `RuleStore` and Redis in sync, and reconnects when the connection fails."""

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
                "--redis needs the txredisapi package, which is not installed. "
                'In your clone of dnsrelay, run: pip install ".[redis]"'
            ) from None
        self.server = server
        self.connected = False
        self.problem = "not connected yet"
        self._new_protocol = lambda: txredisapi.RedisProtocol(convertNumbers=False)
        self._reactor = reactor
        self._endpoint = endpoint
        self._store = store
        self._has_changes = True
        self.problems = Problems()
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
            except Exception as error:  # no Redis failure may stop the relay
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
        if not self.problems:
            cause = f"Redis at {self.server} is down: {self.problem.rstrip('.')}."
            effect = "Rules and pauses are not shared with other relays until Redis is back."
            cure = "Check that Redis is running, and its address and password in the settings."
            self.problems.report(Problem(ProblemKind.REDIS, str(self.server), cause, effect, cure))

    async def _follow(self, redis: Any) -> None:
        def call(*words: object) -> Deferred[Any]:
            return self._in_time(redis.execute_command(*words))

        if self.server.password:
            await call("AUTH", *filter(None, [self.server.user, self.server.password]))
        if self.server.database:
            await call("SELECT", self.server.database)
        self._has_changes, seen = True, None
        while self.running:
            # Read the token before the sets, so that any change in between causes another round.
            # That includes our own changes.
            token = await call("GET", _TOKEN)
            if self._has_changes or token != seen:
                self._has_changes, seen = False, token
                await self._synchronize(call)
            if not self.connected:
                self.connected, self.problem = True, ""
                self.problems.replace([])
                log.info(f"Sharing rules through Redis at {self.server}")
            await deferLater(self._reactor, _POLL_SECONDS)

    async def _synchronize(self, call: Callable[..., Deferred[Any]]) -> None:
        members: Members = {}
        for key in (_RULES, _DEVICE_RULES, _LAYERED_RULES):
            members[key], cursor = [], None
            while cursor != "0":
                cursor, texts = await call("SSCAN", key, cursor or 0, "COUNT", _MEMBERS_PER_COMMAND)
                members[key] += texts
        theirs = await deferToThread(self._read, members)
        await self._store.merge(theirs)
        missing, outdated = await deferToThread(_differences, theirs, self._store.rules)
        if missing:
            await call("MULTI")
            for key, texts in _in_parts(missing):
                await call("SADD", key, *texts)
            await call("SET", _TOKEN, secrets.token_hex(8))
            await call("EXEC")
        for key, texts in _in_parts(outdated):
            await call("SREM", key, *texts)

    def _read(self, members: Members) -> Places:
        known = self._parsed
        texts = [(key, text) for key in members for text in members[key]]
        self._parsed = {text: known.get(text) or _parse(text) for _, text in texts}
        return {rule: (key, text) for key, text in texts if (rule := self._parsed[text])}


def _differences(theirs: Places, ours: dict[str, CommandRule]) -> tuple[Members, Members]:
    """Return the rules that Redis lacks, and the rules of which it has an older version."""
    missing: Members = {}
    outdated: Members = {}
    for rule in ours.values():
        if rule not in theirs:
            missing.setdefault(_key_for(rule), []).append(_text(rule))
    for rule, (key, text) in theirs.items():
        if rule.id in ours and ours[rule.id].version > rule.version:
            outdated.setdefault(key, []).append(text)
    return missing, outdated


def _in_parts(members: Members) -> Iterator[tuple[str, list[Any]]]:
    for key, texts in members.items():
        for start in range(0, len(texts), _MEMBERS_PER_COMMAND):
            yield key, texts[start : start + _MEMBERS_PER_COMMAND]


def _key_for(rule: CommandRule) -> str:
    if rule.layer:
        return _LAYERED_RULES
    return _DEVICE_RULES if rule.is_for_a_device else _RULES


def _text(rule: CommandRule) -> str:
    return json.dumps(rule.fields)


def _parse(text: Any) -> CommandRule | None:
    """Return the rule, or None if we cannot read it. An unreadable member stays in Redis."""
    with suppress(ValueError, TypeError, RecursionError):
        return CommandRule.checked(*json.loads(text))
    return None
