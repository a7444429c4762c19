import sqlite3
from contextlib import closing

import pytest
import pytest_twisted
from twisted.internet.task import Clock

from dnsrelay.policy.commandrule import Action, Order
from dnsrelay.policy.rulestore import OrderBook
from support.bench import policy_of

BLOCK, ALLOW, PAUSE = Action.BLOCK, Action.ALLOW, Action.PAUSE


@pytest.fixture
def open_book(tmp_path):
    books = []

    def open_book(name="rules.db"):
        books.append(OrderBook(tmp_path / name, Clock().seconds))
        books[-1].load()
        return books[-1]

    yield open_book
    for book in books:
        book.close()


def blocked(book, name="www.a.org", client="10.0.0.1", now=0, **files):
    policy = policy_of(now=now, orders=list(book.orders.values()), **files)
    rules = policy.view(client).matches(name, 1)
    return bool(rules) and rules[0].blocks


@pytest_twisted.ensureDeferred
async def test_a_block_returns_after_a_short_allow_but_not_after_a_lasting_one(open_book):
    book = open_book()
    await book.give(Order(BLOCK, "a.org"))
    await book.give(Order(ALLOW, "a.org", until=600))
    assert [blocked(open_book(), now=now) for now in (599, 600)] == [False, True]
    await book.give(Order(ALLOW, "a.org"))
    assert [order.action for order in open_book().current()] == [ALLOW]


@pytest_twisted.ensureDeferred
async def test_precedence(open_book):
    book = open_book()
    await book.give(Order(ALLOW, "a.org", client="10.0.0.0/24"))
    await book.give(Order(ALLOW, "ok.a.org"))
    await book.give(Order(BLOCK, "a.org"))
    assert blocked(book, client="10.0.1.1", allowlist="a.org")
    assert not blocked(book, "ok.a.org", client="10.0.1.1")
    assert not blocked(book, table="0.0.0.0 www.a.org", blacklist="||a.org^$important")
    await book.give(Order(PAUSE, client="10.0.1.1", until=5))
    assert [blocked(book, client=client) for client in ("10.0.1.1", "10.0.1.2")] == [False, True]


@pytest_twisted.ensureDeferred
async def test_an_old_copy_does_not_revive_a_removed_rule(open_book):
    ours, theirs = open_book(), open_book("other.db")
    order = await ours.give(Order(BLOCK, "a.org"))
    await theirs.merge([order])
    await theirs.remove([order])
    await theirs.merge([order])
    await ours.merge(theirs.orders.values())
    assert ours.current() == theirs.current() == []


@pytest.mark.parametrize("version, kept", [(1, True), (2, False)])
def test_version_1_opens_and_a_newer_one_is_set_aside(tmp_path, open_book, version, kept):
    with closing(sqlite3.connect(tmp_path / "rules.db")) as db:
        db.executescript(f"""
            CREATE TABLE orders (action, name, client, client_group, until, stamp, removed);
            INSERT INTO orders VALUES ('block', 'a.org', '10.0.0.1', '', 99.5, 1, 0);
            PRAGMA user_version = {version}""")
    assert open_book().current() == [Order(BLOCK, "a.org", "10.0.0.1", "", 99.5, 1)] * kept
    assert len(list(tmp_path.glob("rules.db.set-aside-*"))) == (not kept)
