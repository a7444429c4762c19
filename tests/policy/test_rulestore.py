import sqlite3
from contextlib import closing

import pytest
import pytest_twisted
from twisted.internet.task import Clock

from dnsrelay.policy.commandrule import Action, CommandRule
from dnsrelay.policy.rulestore import RuleStore
from dnsrelay.wire.identity import Identity
from support.bench import policy_of

BLOCK, ALLOW, PAUSE = Action.BLOCK, Action.ALLOW, Action.PAUSE


@pytest.fixture
def open_store(tmp_path):
    stores = []

    def open_store(name="rules.db"):
        stores.append(RuleStore(tmp_path / name, Clock().seconds))
        stores[-1].load()
        return stores[-1]

    yield open_store
    for store in stores:
        store.close()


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
    rule, _ = await ours.add(CommandRule(BLOCK, "a.org"))
    await theirs.merge([rule])
    await theirs.remove([rule])
    await theirs.merge([rule])
    await ours.merge(theirs.rules.values())
    assert ours.current() == theirs.current() == []


@pytest.mark.parametrize("version, kept", [(1, True), (3, False)])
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
    rule, replaced = await store.add(CommandRule(ALLOW, "a.org"))
    assert [(old.action, old.client) for old in replaced] == [(BLOCK, "")]
    later = open_store()
    await later.undo(rule)
    assert {(one.action, one.client, one.until) for one in later.current()} == {
        (BLOCK, "", 900),
        (BLOCK, "tablet", None),
    }
