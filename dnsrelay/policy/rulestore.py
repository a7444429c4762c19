"""The rules that commands have made. Each rule is on disk before it is acknowledged."""

import dataclasses
import itertools
import math
from collections.abc import Awaitable, Callable, Collection, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeVar

from twisted.internet.defer import DeferredLock
from twisted.internet.threads import deferToThread

from dnsrelay.errors import NotFoundError, UserError, printable
from dnsrelay.identity import is_device_name
from dnsrelay.platform.clock import WatchedClock
from dnsrelay.policy.commandrule import Action, CommandRule
from dnsrelay.policy.moves import MovedRules, Moves, plan_moves
from dnsrelay.policy.rulefile import FileEdit, Notes, RuleFile
from dnsrelay.policy.ruleset import RuleSet
from dnsrelay.problems import Problem, ProblemKind, Problems, split_error

T = TypeVar("T")

_SEEN_TO_END_SECONDS = 60
_DAY = 86400


class Added(NamedTuple):
    """The result of `RuleStore.add`."""

    rule: CommandRule  # as it is stored
    replaced: list[CommandRule]
    longer: list[CommandRule]  # matching rules that end later or never, and so are kept


class RuleStore:
    """Keeps the rules in memory and in rules.db.

    Removed and expired rules are kept, so that an old copy from another relay cannot revive them.
    The master copy is in memory. If the file is damaged or deleted, it is rewritten from memory.
    Changes run one at a time on a thread, and replace `rules` and `indexed` as a whole.
    """

    def __init__(self, path: Path, clock: WatchedClock | None = None) -> None:
        self.rules: dict[str, CommandRule] = {}
        # Called with the changed rules.
        self.on_change: list[Callable[[Sequence[CommandRule]], None]] = []
        self.problems = Problems()
        self.devices: Collection[str] = ()  # the device names in the settings; set by Management
        self.is_named_by_table: Callable[[str], bool] = lambda name: False  # called on a thread
        # Device names that have rules, and that were in the table at the last check.
        self.table_devices: set[str] = set()
        # Device names that have rules, and that were ever in the settings or the table.
        self.former_devices: set[str] = set()
        self.foreign_devices: set[str] = set()  # names in other relays' rules, not yet seen here
        # orphans.py adds a name from `foreign_devices` here once this relay knows that device.
        self.seen_devices: set[str] = set()
        self._ended: set[CommandRule] = set()
        self.indexed = self._next_index = RuleSet((), self._ended)
        self._file = RuleFile(path)
        self._clock = clock or WatchedClock()
        self._lock = DeferredLock()
        self._is_loaded = False
        self._is_saved = True
        self._lost: set[str] = set()  # the files that were set aside before they could be read
        self._ended_through = -math.inf
        self._unannounced: list[CommandRule] = []

    def current(self) -> list[CommandRule]:
        """Return the active rules, the oldest first.

        This scans every rule, so do not call it on the reactor thread.
        """
        return self._next_index.active(self._clock.now())

    def pauses(self) -> list[CommandRule]:
        return self.indexed.pauses(self._clock.now())

    def load(self) -> None:
        """Load the rules.

        This blocks. A failure is added to `problems`, and `check` tries again.
        """
        with suppress(UserError):
            self._repair()
        self._announce()

    async def check(self) -> None:
        """Retry a load or save that failed, and repair the file if necessary."""

        def work() -> None:
            lost = self._lost and self._lost & self._file.set_aside_copies()
            noted = self.former_devices, self.foreign_devices
            if lost != self._lost or self._devices_among(self.rules.values()) != noted:
                self._lost, self._is_saved = lost, False
            if not self._is_saved:
                self._save([])

        with suppress(UserError):
            await self._change(work)

    async def close(self) -> None:
        def work() -> None:
            with suppress(UserError):
                self._repair()  # a last check, which also finds damage that `stat` cannot show
            self._file.close()

        async with self._lock:
            await deferToThread(work)

    async def add(
        self, rule: CommandRule, check: Callable[[], Awaitable[object]] | None = None
    ) -> Added:
        """Add a rule. It replaces only those rules for the same name and clients that it outlasts.

        `check` may refuse the rule. No device or group can be renamed while `check` runs.
        """

        def work() -> Added:
            others = self._next_index.named((rule.client, rule.group), rule.name, self._clock.now())
            if rule.action is Action.FLUSH:
                others = []
            replaced = [o for o in others if o.end <= rule.end or rule.action is Action.PAUSE]
            longer = [o for o in others if o.action is rule.action and o not in replaced]
            layer = next(n for n in itertools.count() if all(o.layer != n for o in longer))
            new = dataclasses.replace(rule, layer=layer, stamp=self._next_stamp())
            removals = self._removals(old for old in replaced if old.id != new.id)
            self._save([new, *removals], replaced)
            return Added(new, replaced, longer)

        return await self._change(work, check)

    async def undo(self, rule_id: str) -> tuple[CommandRule, list[CommandRule]]:
        """Remove a rule and restore the rules that it replaced.

        Return the rule and the restored rules.
        """

        def work() -> tuple[CommandRule, list[CommandRule]]:
            rule = self.rules.get(rule_id)
            if rule is None or not self.indexed.is_active(rule, self._clock.now()):
                shown = printable(rule_id, 80)
                raise NotFoundError(f"no rule has the id {shown!r}. See: dnsrelay rules")
            (removal,) = self._removals([rule])
            restored = [
                dataclasses.replace(old, stamp=removal.stamp + place)
                for place, old in enumerate(self._file.replaced_by(rule), 1)
                if old.is_valid_at(self._clock.now())
            ]
            self._save(list({one.id: one for one in [removal, *restored]}.values()))
            return rule, restored

        return await self._change(work)

    async def remove(self, is_wanted: Callable[[CommandRule], bool]) -> list[CommandRule]:
        """Remove the active rules that `is_wanted` selects, and return them."""

        def work() -> list[CommandRule]:
            if found := list(filter(is_wanted, self.current())):
                self._save(self._removals(found))
            return found

        return await self._change(work)

    async def merge(self, rules: Iterable[CommandRule]) -> None:
        """Merge in those of another relay's rules that are newer than ours.

        They apply even if they cannot be saved. A failure to save is added to `problems`.
        """

        def work() -> None:
            if newer := self._newer_among(rules):
                self.foreign_devices = self.foreign_devices | {
                    rule.client for rule in newer if is_device_name(rule.client)
                }
                self._take(newer)
                self._is_saved = False
                if self._is_loaded:
                    with suppress(UserError):
                        self._save([])

        await self._change(work, needs_file=False)

    async def move(
        self, edit: FileEdit, moves: Moves, undone_id: str, apply: Callable[[], None]
    ) -> MovedRules:
        """Write an edit of a file and move the rules with it, both or neither.

        With `undone_id`, the edit undoes an earlier edit. `apply` is called in the same reactor
        turn in which the moved rules take effect, so that no query sees one change without the
        other.
        """

        def work() -> MovedRules:
            undone = self._file.moved_by(undone_id) if undone_id else None
            moved = plan_moves(self.rules, self.current(), moves, undone)
            self._is_saved &= self._file.write_with(edit, moved, undone)
            self._take(moved.changes)
            return moved

        moved = await self._change(work, then=apply)
        await self.check()  # this records a device's new name
        return moved

    async def follow_clock(self) -> None:
        """Handle clock changes.

        Setting the clock back must not revive a pause or make it longer.
        """
        jump, now = self._clock.jump(), self._clock.now()
        before = now - min(jump, 0)
        for rule in self.indexed.ending(self._ended_through, before):
            # Any other rule that the clock jumped past applies again if the clock is corrected.
            if _is_pause_or_short_allow(rule) or before - rule.end < _SEEN_TO_END_SECONDS:
                self._ended.add(rule)
                self._is_saved = False
        self._ended_through = now
        if jump < 0:
            await self._bring_ends_forward(before, -jump)

    async def _bring_ends_forward(self, now: float, seconds: float) -> None:
        def work() -> None:
            ending = self._next_index.ending(now, now + _DAY)
            self._shorten({r: seconds for r in ending if r.action is not Action.BLOCK})

        with suppress(UserError):
            await self._change(work)

    async def _change(
        self,
        work: Callable[[], T],
        check: Callable[[], Awaitable[object]] | None = None,
        then: Callable[[], None] = lambda: None,
        needs_file: bool = True,
    ) -> T:
        def on_a_sound_file() -> T:
            try:
                if not self._is_loaded or self._file.was_changed_by_others():
                    self._repair()
            except UserError:
                if needs_file:
                    raise
            return work()

        async with self._lock:
            if check:
                await check()
            try:
                result: T = await deferToThread(on_a_sound_file)
            finally:
                self._announce()
            then()
            return result

    def _announce(self) -> None:
        changes, self._unannounced = self._unannounced, []
        if self.indexed is not self._next_index:
            self.indexed, self._ended_through = self._next_index, -math.inf
            for observer in self.on_change:
                observer(changes)

    # The methods below block, so they run on a thread, except during `load`.

    def _repair(self) -> None:
        """Read the file, merge its newer rules into memory, and write back any that it lacks."""
        copies = self._file.set_aside_copies()
        try:
            stored = self._file.read()
        except UserError as error:
            if not self._is_loaded:
                self.problems.report(_not_loaded(error))
                raise UserError(f"the stored rules are not loaded: {error}") from None
            stored = None
        finally:
            if not self._is_loaded:
                self._lost |= self._file.set_aside_copies() - copies
        rules, notes = stored or ([], {})
        ended = notes.get("ended", ())
        self._ended.update(rule for rule in rules if ended and _key(rule) in ended)
        self.former_devices = self.former_devices | notes.get("device", set())
        self.foreign_devices = self.foreign_devices | notes.get("foreign", set())
        self._lost |= notes.get("lost", set()) & copies
        if newer := self._newer_among(rules):
            self._take(newer, announce=False)
        if not self._is_loaded:
            self._shorten_future_dated()
        self._is_loaded = True
        everything = self.rules.values()
        self._is_saved = set(rules) == set(everything) and notes == self._notes(everything)
        self._report()
        if not self._is_saved:
            with suppress(UserError):
                self._save([])

    def _shorten_future_dated(self) -> None:
        """Shorten pauses that are dated in the future.

        They show that the clock was set back between two runs.
        """
        now = self._clock.now()
        brief = filter(_is_pause_or_short_allow, self.current())
        self._shorten({r: _made_at(r) - now for r in brief if now + 1 < _made_at(r) < r.end})

    def _shorten(self, seconds: dict[CommandRule, float]) -> None:
        shortened = [
            dataclasses.replace(rule, until=rule.end - less, stamp=rule.stamp + 1)
            for rule, less in seconds.items()
            if rule.end > less
        ]
        if shortened:
            self._is_saved = False
            self._take(shortened)

    def _newer_among(self, rules: Iterable[CommandRule]) -> list[CommandRule]:
        newest: dict[str, CommandRule] = {}
        for rule in rules:
            known = newest.get(rule.id) or self.rules.get(rule.id)
            if known is None or known.version < rule.version:
                newest[rule.id] = rule
        return list(newest.values())

    def _next_stamp(self) -> int:
        # The stamp must be later than every stamp that we have seen, even if a clock is wrong.
        latest = max((known.stamp for known in self.rules.values()), default=0)
        return max(int(self._clock.now() * 1e6), latest + 1)

    def _removals(self, rules: Iterable[CommandRule]) -> list[CommandRule]:
        stamp = self._next_stamp()
        return [dataclasses.replace(rule, stamp=stamp, removed=True) for rule in rules]

    def _save(self, changes: Sequence[CommandRule], replaced: Sequence[CommandRule] = ()) -> None:
        everything = (self.rules | {rule.id: rule for rule in changes}).values()
        was_saved, self._is_saved = self._is_saved, True
        try:
            rows = changes if was_saved else [*changes, *everything]
            self._file.write(rows, everything, self._notes(everything), replaced)
        except UserError as error:
            self._is_saved &= was_saved
            self._report(None if was_saved else error)
            raise
        self._report()
        if changes:
            self._take(changes)

    def _take(self, changes: Sequence[CommandRule], announce: bool = True) -> None:
        self.rules = self.rules | {rule.id: rule for rule in changes}
        self._next_index = RuleSet(self.rules.values(), self._ended)
        self._unannounced += changes if announce else []

    def _devices_among(self, rules: Iterable[CommandRule]) -> tuple[set[str], set[str]]:
        """Return new values for `former_devices` and `foreign_devices`.

        Also update `table_devices`.
        """
        names = {rule.client for rule in rules if not rule.removed}
        others = names.difference(self.devices)
        self.table_devices = set(filter(self.is_named_by_table, filter(is_device_name, others)))
        former = (names - others) | self.table_devices | (names & self.former_devices)
        return former, (names & self.foreign_devices) - former - self.seen_devices

    def _notes(self, rules: Iterable[CommandRule]) -> Notes:
        self.former_devices, self.foreign_devices = self._devices_among(rules)
        ended = {_key(rule) for rule in self._ended.copy() if self.rules.get(rule.id) == rule}
        notes = {"ended": ended, "device": self.former_devices, "lost": self._lost}
        notes["foreign"] = self.foreign_devices
        return {kind: texts for kind, texts in notes.items() if texts}

    def _report(self, cannot_save: UserError | None = None) -> None:
        found = [_lost(self._file.path.with_name(name)) for name in sorted(self._lost)]
        self.problems.replace([*found, _not_saved(cannot_save)] if cannot_save else found)


def _made_at(rule: CommandRule) -> float:
    return rule.stamp / 1e6


def _is_pause_or_short_allow(rule: CommandRule) -> bool:
    is_brief = rule.end - _made_at(rule) <= _DAY
    return rule.action is Action.PAUSE or (rule.action is Action.ALLOW and is_brief)


def _key(rule: CommandRule) -> str:
    return f"{rule.id} {rule.stamp}"


def _not_loaded(error: UserError) -> Problem:
    cause, cure = split_error(str(error))
    effect = "The blocks, allows and pauses that you made are off, and you cannot make new ones."
    cure += " The relay tries again every few seconds."
    return Problem(ProblemKind.RULES, "rules.db", cause, effect, cure, severe=True)


def _not_saved(error: UserError) -> Problem:
    cause, cure = split_error(str(error))
    effect = "Your rules still apply, but a restart now may lose some of them."
    cure += " The relay tries again every few seconds."
    return Problem(ProblemKind.RULES, "rules.db", cause, effect, cure, severe=True)


def _lost(copy: Path) -> Problem:
    return Problem(
        ProblemKind.RULES,
        copy.name,
        "The file rules.db was damaged, or written by a newer version, when the relay started.",
        "The blocks, allows and pauses that were in it are off.",
        f"Copy a good rules.db into its place, or make the rules again. Then delete {copy}.",
        severe=True,
    )
