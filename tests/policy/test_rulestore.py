import sqlite3
from contextlib import closing

import pytest
import pytest_twisted

from dnsrelay.errors import UserError
from dnsrelay.identity import Identity
from dnsrelay.policy.commandrule import Action, CommandRule
from dnsrelay.policy.moves import Move, Moves
from dnsrelay.policy.rulefile import FileEdit
from dnsrelay.policy.rulestore import RuleStore
from support.bench import SettableClock, policy_of
from support.machine import unix_only

BLOCK, ALLOW, PAUSE = Action.BLOCK, Action.ALLOW, Action.PAUSE


@pytest.fixture
def clock():
    return SettableClock()


@pytest_twisted.async_yield_fixture()
async def open_store(tmp_path, clock):
    stores = []

    def open_store(name="rules.db"):
        stores.append(RuleStore(tmp_path / name, clock.watched()))
        stores[-1].load()
        return stores[-1]

    yield open_store
    for store in stores:
        await store.close()


def held(store):
    return {(rule.action, rule.name, rule.until) for rule in store.current()}


def blocked(store, name="www.a.org", client="10.0.0.1", now=0, **files):
    policy = policy_of(now=now, commands=list(store.rules.values()), **files)
    rules = policy.view(Identity(client)).matches(name, 1)
    return bool(rules) and rules[0].blocks


@pytest_twisted.ensureDeferred
async def test_a_block_returns_after_a_short_allow_but_not_after_a_lasting_one(open_store):
    store = open_store()
    await store.add(CommandRule(BLOCK, "a.org"))
    await store.add(CommandRule(ALLOW, "a.org", until=600))
    assert [blocked(open_store(), now=now) for now in (599, 600)] == [False, True]
    await store.add(CommandRule(ALLOW, "a.org"))
    assert [rule.action for rule in open_store().current()] == [ALLOW]


@pytest_twisted.ensureDeferred
async def test_precedence(open_store):
    store = open_store()
    await store.add(CommandRule(ALLOW, "a.org", client="10.0.0.0/24"))
    await store.add(CommandRule(ALLOW, "ok.a.org"))
    await store.add(CommandRule(BLOCK, "a.org"))
    assert blocked(store, client="10.0.1.1", allowlist="a.org")
    assert not blocked(store, "ok.a.org", client="10.0.1.1")
    assert not blocked(store, table="0.0.0.0 www.a.org", blacklist="||a.org^$important")
    await store.add(CommandRule(PAUSE, client="10.0.1.1", until=5))
    assert [blocked(store, client=client) for client in ("10.0.1.1", "10.0.1.2")] == [False, True]


@pytest_twisted.ensureDeferred
async def test_an_old_copy_does_not_revive_a_removed_rule(open_store):
    ours, theirs = open_store(), open_store("other.db")
    rule = (await ours.add(CommandRule(BLOCK, "a.org"))).rule
    await theirs.merge([rule])
    await theirs.remove(rule.__eq__)
    await theirs.merge([rule])
    await ours.merge(theirs.rules.values())
    assert ours.current() == theirs.current() == []


@pytest.mark.parametrize("version, kept", [(1, True), (4, False)])
def test_version_1_opens_and_a_newer_one_is_set_aside(tmp_path, open_store, version, kept):
    with closing(sqlite3.connect(tmp_path / "rules.db")) as db:
        db.executescript(f"""
            CREATE TABLE orders (action, name, client, client_group, until, stamp, removed);
            INSERT INTO orders VALUES ('block', 'a.org', '10.0.0.1', '', 99.5, 1, 0);
            PRAGMA user_version = {version}""")
    assert open_store().current() == [CommandRule(BLOCK, "a.org", "10.0.0.1", "", 99.5, 1)] * kept
    assert len(list(tmp_path.glob("rules.db.set-aside-*"))) == (not kept)


@pytest_twisted.ensureDeferred
async def test_undo_brings_back_just_what_the_rule_replaced_even_after_a_restart(open_store):
    store = open_store()
    await store.add(CommandRule(BLOCK, "a.org", until=900))
    await store.add(CommandRule(BLOCK, "a.org", client="tablet"))
    rule, replaced, _ = await store.add(CommandRule(ALLOW, "a.org"))
    assert [(old.action, old.client) for old in replaced] == [(BLOCK, "")]
    later = open_store()
    await later.undo(rule.id)
    assert {(one.action, one.client, one.until) for one in later.current()} == {
        (BLOCK, "", 900),
        (BLOCK, "tablet", None),
    }


@pytest.mark.parametrize("action", [BLOCK, ALLOW])
@pytest.mark.parametrize("end", [None, 7200])
@pytest_twisted.ensureDeferred
async def test_a_short_rule_leaves_a_longer_one_for_the_same_name(open_store, clock, action, end):
    store = open_store()
    await store.add(CommandRule(action, "a.org", until=end))
    added = await store.add(CommandRule(action, "a.org", until=600))
    assert ([rule.until for rule in added.longer], added.replaced) == ([end], [])
    assert held(open_store()) == {(action, "a.org", end), (action, "a.org", 600)}
    clock.advance(601)
    assert held(store) == held(open_store()) == {(action, "a.org", end)}


@pytest_twisted.ensureDeferred
async def test_a_new_pause_takes_the_place_of_a_longer_one(open_store):
    store = open_store()
    await store.add(CommandRule(PAUSE, until=3600))
    await store.add(CommandRule(PAUSE, until=60))
    assert held(store) == {(PAUSE, "", 60)}


@pytest_twisted.ensureDeferred
async def test_setting_the_clock_back_revives_no_pause_even_after_a_restart(open_store, clock):
    clock.set_by(10_000)
    store = open_store()
    await store.add(CommandRule(PAUSE, until=10_060))
    await store.add(CommandRule(ALLOW, "a.org", until=10_060))
    clock.advance(61)
    await store.follow_clock()
    await store.check()
    clock.set_by(-3600)
    await store.follow_clock()
    assert store.current() == open_store().current() == []


@pytest_twisted.ensureDeferred
async def test_setting_the_clock_back_makes_no_pause_longer(open_store, clock):
    clock.set_by(10_000)
    store = open_store()
    await store.add(CommandRule(PAUSE, until=10_300))
    clock.advance(100)
    clock.set_by(-3600)
    await store.follow_clock()
    assert [rule.until - clock.time_of_day() for rule in store.current()] == [200]


@pytest_twisted.ensureDeferred
async def test_a_block_that_a_wrong_clock_jumped_over_comes_back(open_store, clock):
    store = open_store()
    await store.add(CommandRule(BLOCK, "a.org", until=600))
    for seconds in (10**8, -(10**8)):
        clock.set_by(seconds)
        await store.follow_clock()
        await store.check()
    assert held(open_store()) == {(BLOCK, "a.org", 600)}


@pytest_twisted.ensureDeferred
async def test_rules_that_cannot_be_loaded_are_reported_until_they_can(tmp_path, open_store):
    await open_store("away.db").add(CommandRule(BLOCK, "a.org"))
    (tmp_path / "rules.db").mkdir()
    store = open_store()
    (problem,) = store.problems
    assert "are off" in problem.effect and problem.severe
    with pytest.raises(UserError, match="not loaded"):
        await store.add(CommandRule(BLOCK, "b.org"))

    (tmp_path / "rules.db").rmdir()
    (tmp_path / "rules.db").write_bytes((tmp_path / "away.db").read_bytes())
    await store.check()
    assert (held(store), list(store.problems)) == ({(BLOCK, "a.org", None)}, [])


@pytest_twisted.ensureDeferred
async def test_a_file_damaged_before_the_start_is_reported_until_its_copy_goes(write, open_store):
    path = write("rules.db", b"not a database" * 100)
    open_store()
    store = open_store()  # a restart does not make the loss go away
    (copy,) = path.parent.glob("rules.db.set-aside-*")
    (problem,) = store.problems
    assert str(copy) in problem.cure
    copy.unlink()
    await store.check()
    assert not store.problems


DAMAGE = {
    "deleted": lambda path: path.unlink(),
    "emptied": lambda path: path.write_bytes(b""),
    "overwritten": lambda path: path.write_bytes(b"x" * path.stat().st_size),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:5000]),
}


@unix_only
@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("then", ["check", "close", "add"])
@pytest_twisted.ensureDeferred
async def test_listed_rules_outlive_damage_to_the_file(tmp_path, open_store, damage, then):
    store = open_store()
    await store.add(CommandRule(BLOCK, "a.org"))
    DAMAGE[damage](tmp_path / "rules.db")
    await (store.add(CommandRule(BLOCK, "b.org")) if then == "add" else getattr(store, then)())
    later = open_store()
    assert (BLOCK, "a.org", None) in held(later) == held(store)
    assert not later.problems


class PowerCutError(Exception):
    pass


@pytest.mark.parametrize("written, group", [(True, "teens"), (False, "kids")])
@pytest_twisted.ensureDeferred
async def test_after_a_crash_in_a_rename_the_rules_agree_with_the_file(
    write, open_store, written, group
):
    def crash():
        if written:
            settings.write_bytes(b"[group.teens]")
        raise PowerCutError

    settings, store = write("dnsrelay.toml", "[group.kids]"), open_store()
    await store.add(CommandRule(BLOCK, "a.org", group="kids"))
    edit = FileEdit("1", settings, b"[group.teens]", crash)
    with pytest.raises(PowerCutError):
        await store.move(edit, Moves([Move("group", "kids", ["teens"])]), "", lambda: None)
    assert [rule.group for rule in open_store().current()] == [group]


@pytest_twisted.ensureDeferred
async def test_a_rename_that_is_finished_late_revives_no_rule(write, open_store, monkeypatch):
    def full_disk(*arguments):
        raise sqlite3.OperationalError("database or disk is full")

    settings, store = write("dnsrelay.toml", "[group.teens]"), open_store()
    await store.add(CommandRule(BLOCK, "a.org", group="kids"))
    edit = FileEdit("1", settings, b"[group.teens]", lambda: None)
    with monkeypatch.context() as patch:
        patch.setattr("dnsrelay.policy.rulefile._finish_edit", full_disk)
        await store.move(edit, Moves([Move("group", "kids", ["teens"])]), "", lambda: None)
    assert [rule.group for rule in await store.remove(lambda rule: True)] == ["teens"]
    assert open_store().current() == []


@pytest_twisted.ensureDeferred
async def test_undo_outlives_damage_to_the_file(tmp_path, open_store):
    store = open_store()
    await store.add(CommandRule(BLOCK, "a.org"))
    added = await store.add(CommandRule(ALLOW, "a.org"))
    DAMAGE["overwritten"](tmp_path / "rules.db")
    await store.check()
    later = open_store()
    await later.undo(added.rule.id)
    assert held(later) == {(BLOCK, "a.org", None)}


@pytest_twisted.ensureDeferred
async def test_shared_rules_apply_while_the_file_cannot_be_used(tmp_path, open_store):
    (tmp_path / "rules.db").mkdir()
    store = open_store()
    await store.merge([CommandRule(BLOCK, "a.org", stamp=1)])
    assert held(store) == {(BLOCK, "a.org", None)} and store.problems
    (tmp_path / "rules.db").rmdir()
    await store.check()
    assert held(open_store()) == held(store) and not store.problems


@pytest_twisted.ensureDeferred
async def test_a_long_allow_rule_that_a_wrong_clock_jumped_over_comes_back(open_store, clock):
    store = open_store()
    await store.add(CommandRule(ALLOW, "a.org", until=10**6))
    await store.add(CommandRule(ALLOW, "b.org", until=600))
    for seconds in (10**8, -(10**8)):
        clock.set_by(seconds)
        await store.follow_clock()
        await store.check()
    assert held(open_store()) == {(ALLOW, "a.org", 10**6)}


@pytest_twisted.ensureDeferred
async def test_a_clock_that_went_back_between_two_runs_makes_no_pause_longer(open_store, clock):
    clock.set_by(20_000)
    await open_store().add(CommandRule(PAUSE, until=20_300))
    clock.set_by(-10_000)
    assert held(open_store()) == held(open_store()) == {(PAUSE, "", 10_300)}
