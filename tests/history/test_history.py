import sqlite3
import threading
from contextlib import closing

import pytest
import pytest_twisted

from dnsrelay import limits
from dnsrelay.errors import UserError
from dnsrelay.history.database import History, Search, Senders
from dnsrelay.history.writer import HistoryWriter
from support.bench import Bench, SettableClock
from support.machine import unix_only

DAY = 86400


@pytest.fixture
def history(tmp_path):
    history = History(tmp_path / "history.db", days=2)
    yield history
    history.database.close()


def row(name, outcome="relayed", client="10.0.0.1", count=1):
    return client, name, "A", outcome, "192.0.2.1", "", 1.0, count, "", ""


def recorded(history):
    bench, writer = Bench(), HistoryWriter(history)
    bench.journal.counters.append(writer)
    return bench, writer


@pytest_twisted.ensureDeferred
async def test_repeats_fold_and_refused_clients_leave_no_trace(history):
    bench, writer = recorded(history)
    for client in ["10.0.0.1"] * 20 + ["10.0.0.2", "203.0.113.1"]:
        bench.ask(client=client)
    bench.journal.flush()
    await writer.written()
    assert [(r["client"], r["outcome"], r["count"]) for r in history.search(Search())] == [
        ("10.0.0.2", "cached", 1),
        ("10.0.0.1", "cached", 19),
        ("10.0.0.1", "relayed", 1),
    ]


@pytest_twisted.ensureDeferred
async def test_a_slow_disk_drops_history_not_answers(history, monkeypatch, logged):
    disk = threading.Event()
    monkeypatch.setattr(limits, "HISTORY_BACKLOG", 2)
    monkeypatch.setattr(history, "add", lambda time, rows: disk.wait(10) and None)
    bench, writer = recorded(history)
    for _ in range(10):
        assert bench.ask().answer
        bench.journal.flush()
    disk.set()
    await writer.written()
    assert writer.dropped == 7
    assert logged == [
        "The disk is too slow. History is being dropped, so new queries are missing from it. "
        "Move the state folder to a faster disk.",
        "History is being kept again",
    ]


def test_searching_and_ranking(history):
    history.add(100, [row("old.org", count=50)])
    history.add(900, [row("a_b.org", count=2), row("axb.org", "blocked", "10.0.0.2", 5)])
    assert [r["name"] for r in history.search(Search(name="a_"))] == ["a_b.org"]
    later = Search(senders=Senders(["10.0.0.1"]), after=1)
    assert [r["name"] for r in history.search(later)] == ["a_b.org"]
    assert [r["name"] for r in history.search(Search(since=100, until=900))] == ["old.org"]
    assert history.top_names(600, blocked=True) == [{"name": "axb.org", "count": 5}]
    assert [totals.queries for totals in history.clients(600).values()] == [5, 2]
    assert {(r["time"], r["count"]) for r in history.chart(0, 600)} == {(0, 50), (600, 2), (600, 5)}


def test_it_is_bounded_by_age_and_by_size(history, monkeypatch):
    for day in range(4):
        history.add(day * DAY, [row(f"n{number}.org") for number in range(3000)])
    history.prune(3 * DAY + 1)
    assert {r["time"] for r in history.search(Search(limit=99999))} == {2 * DAY, 3 * DAY}
    monkeypatch.setattr(limits, "HISTORY_BYTES", 200_000)
    history.prune(3 * DAY + 1)
    assert {r["time"] for r in history.search(Search(limit=99999))} == {3 * DAY}
    history.database.close()
    assert history.database.path.stat().st_size <= 200_000


@unix_only
def test_only_its_owner_can_read_it(history, tmp_path):
    history.add(0, [row("a.org")])
    assert {path.stat().st_mode & 0o777 for path in tmp_path.iterdir()} == {0o600}


def test_rankings_are_exact_across_days_however_often_they_are_summed_up(history):
    for hour in range(0, 96, 8):
        history.add(hour * 3600, [row("a.org")])
        history.top_names(0, blocked=False)
    counts = [history.top_names(hour * 3600, blocked=False)[0]["count"] for hour in (0, 30, 48, 88)]
    assert counts == [12, 8, 6, 1]
    history.prune(80 * 3600)
    assert history.top_names(0, blocked=False)[0]["count"] == 8


@pytest_twisted.ensureDeferred
async def test_queries_are_seen_immediately_and_reach_the_disk_with_the_commit(history, tmp_path):
    def on_disk():
        return {
            path.name: path.read_bytes() for path in tmp_path.glob("*") if "shm" not in path.name
        }

    bench, writer = recorded(history)
    history.commit()
    before = on_disk()
    for number in range(1, 30):
        bench.ask(f"n{number}.org")
        bench.journal.flush()
        await writer.written()
        assert len(history.search(Search())) == number and history.top_names(0, blocked=False)
    assert on_disk() == before
    await writer.commit()
    with closing(sqlite3.connect(tmp_path / "history.db")) as other:
        assert other.execute("SELECT count(*) FROM queries").fetchone() == (29,)


@pytest_twisted.ensureDeferred
async def test_a_failed_commit_counts_all_that_it_lost(history, monkeypatch):
    def full():
        raise UserError("the disk is full")

    bench, writer = recorded(history)
    monkeypatch.setattr(history, "commit", full)
    for _ in range(3):
        bench.ask()
        bench.journal.flush()
    await writer.commit()
    assert (writer.dropped, writer.problem) == (3, "the disk is full")


def kept_names(history):
    return [row["name"] for row in history.search(Search())]


@pytest_twisted.ensureDeferred
async def test_a_clock_far_ahead_erases_no_history(history):
    clock = SettableClock()
    clock.set_by(1000 * DAY)
    writer = HistoryWriter(history, clock.watched())
    history.add(1000 * DAY, [row("before.org")])
    clock.advance(DAY * 1.5)
    clock.set_by(3650 * DAY)
    history.add(int(clock.time_of_day()), [row("during.org")])
    await writer.prune()
    assert kept_names(history) == ["during.org", "before.org"]


@pytest_twisted.ensureDeferred
async def test_old_history_goes_once_the_clock_has_been_steady_for_a_day(history):
    clock = SettableClock()
    clock.set_by(1000 * DAY)
    writer = HistoryWriter(history, clock.watched())
    history.add(900 * DAY, [row("before-the-holiday.org")])
    clock.advance(DAY + 1)
    history.add(int(clock.time_of_day()), [row("today.org")])
    await writer.prune()
    assert kept_names(history) == ["today.org"]
