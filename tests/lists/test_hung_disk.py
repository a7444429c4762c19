"""A table or list on a disk that has stopped answering."""

import os
import signal
import sys
import threading
from pathlib import Path

import pytest
import pytest_twisted
from twisted.internet.defer import execute

from dnsrelay.identity import Identity
from dnsrelay.lists.compiling.indexstore import IndexStore
from dnsrelay.lists.sources.spec import ListSpec
from dnsrelay.lists.sources.watching import ListFile
from dnsrelay.policy.sources import RuleSources, SourceSettings
from dnsrelay.policy.updater import PolicyUpdater
from dnsrelay.storage import files, hangs
from support.home import home
from support.machine import unix_only, wait_for
from support.website import long_list, page, website


class Disk:
    """Each access to a file whose name begins with "nas" waits until the disk `answers`."""

    def __init__(self, folder):
        self.folder = folder  # an earlier test's watcher may still check its own files
        self.answers = threading.Event()
        self.answers.set()
        self.waited = []  # the threads that had to wait

    def look_at(self, path):
        if path.parent == self.folder and path.name.startswith("nas") and not self.answers.is_set():
            self.waited.append(threading.current_thread())
            assert threading.current_thread() is not threading.main_thread()
            self.answers.wait()


@pytest.fixture
def disk(monkeypatch, tmp_path):
    disk, stat = Disk(tmp_path), Path.stat
    monkeypatch.setattr(Path, "stat", lambda path, **how: disk.look_at(path) or stat(path, **how))
    monkeypatch.setattr(hangs, "HUNG_SECONDS", 1.0)
    yield disk
    disk.answers.set()


def read(settings, old=None):
    return RuleSources(settings, lambda spec, name: ListFile(spec, name, IndexStore()), old)


def blocks(updater, name):
    updater.poll()
    return bool(updater.policy.view(Identity("127.0.0.1")).matches(name, 1))


def problems(updater):
    updater.poll()
    return list(updater.problems())


def test_it_is_reported_and_other_files_are_still_followed(disk, write):
    lists = [ListSpec(write("nas-list", "a.org")), ListSpec(write("local", ""))]
    settings = SourceSettings([write("nas-table", "0.0.0.0 b.org")], lists)
    updater = PolicyUpdater(read(settings), execute)
    disk.answers.clear()
    wait_for(lambda: len(problems(updater)) == 2)
    for problem in problems(updater):
        assert "its disk does not answer" in problem.cause and "stays in use" in problem.effect
    write("local", "c.org")
    wait_for(lambda: blocks(updater, "c.org"))

    updater.set_sources(read(settings, old=updater.sources))
    assert blocks(updater, "a.org") and blocks(updater, "b.org") and len(problems(updater)) == 2
    assert "not loaded" not in str(updater.sources.lines)
    assert len(disk.waited) == 2  # one thread for each file, however often it is read

    write("nas-list", "new.org")
    disk.answers.set()
    wait_for(lambda: blocks(updater, "new.org") and not problems(updater))


def test_it_does_not_stop_the_start_and_is_read_when_the_disk_is_back(disk, write):
    settings = SourceSettings([], [ListSpec(write("nas-list", "a.org"))])
    disk.answers.clear()
    updater = PolicyUpdater(read(settings), execute)
    (problem,) = problems(updater)
    assert problem.severe and problem.effect == "It has no effect."
    disk.answers.set()
    wait_for(lambda: blocks(updater, "a.org") and not problems(updater))


def test_the_start_waits_for_all_hung_files_at_once(disk, write, monkeypatch):
    lists = [ListSpec(write(f"nas-{number}", "a.org")) for number in range(3)]
    abandon, waiting = hangs.abandon, []
    monkeypatch.setattr(
        hangs, "abandon", lambda *w: [waiting.append(len(disk.waited)), abandon(*w)]
    )
    disk.answers.clear()
    read(SourceSettings([], lists))
    assert waiting == [3, 3, 3]


@pytest.fixture
def state_disk(disk, monkeypatch):
    """Reading and writing the state folder's files waits too."""
    for name in ("read", "replace"):
        work = getattr(files, name)
        monkeypatch.setattr(
            files, name, lambda *given, work=work: disk.look_at(disk.folder / "nas") or work(*given)
        )
    return disk


@pytest.fixture
def site():
    with website({"/": page(long_list(1000))}) as server:
        yield server


def test_a_list_is_read_while_the_state_disk_hangs(state_disk, write, tmp_path):
    state_disk.answers.clear()
    source = ListFile(ListSpec(write("list", "a.org")), "list", IndexStore(tmp_path / "state"))
    assert source.load() == source.for_reload().load() == ["list: 1 rule"]
    assert len(state_disk.waited) == 1


@pytest_twisted.ensureDeferred
async def test_a_download_is_used_while_the_state_disk_hangs(state_disk, subscribe, tmp_path):
    subscription = subscribe()
    state_disk.answers.clear()
    await subscription.refresh(execute)
    assert subscription.index.report.rules == 1000 and "cannot be stored" in subscription.problem
    state_disk.answers.set()
    wait_for(lambda: not hangs.is_hung(tmp_path))
    await subscription.refresh(execute)
    assert not subscription.problems() and subscribe().index.report.rules == 1000


@pytest_twisted.ensureDeferred
async def test_a_copy_on_a_hung_disk_is_read_later(state_disk, subscribe, site, tmp_path):
    await subscribe().refresh(execute)
    state_disk.answers.clear()
    subscription = subscribe()
    assert subscription.index is None
    state_disk.answers.set()
    wait_for(lambda: not hangs.is_hung(tmp_path))
    site.pages["/"] = page(long_list(3))
    await subscription.refresh(execute)
    assert subscription.index.report.rules == 1000 and subscription.held_back


@unix_only
def test_the_relay_answers_reports_and_stops_while_a_read_hangs(relays, write, tmp_path):
    path = write("list.txt", "a.org")
    relay = relays("--blacklist", path)
    os.mkfifo(tmp_path / "pipe")  # opening it waits for a writer, which never comes
    os.replace(tmp_path / "pipe", path)

    def is_reported():
        assert relay.blocks("a.org")
        return any("does not answer" in one["cause"] for one in relay.api("status")["problems"])

    wait_for(is_reported, 30)
    os.replace(write("new.txt", "b.org"), path)
    wait_for(lambda: relay.blocks("b.org") and not relay.api("status")["lists"][0]["problem"])
    relay.stop()
    assert relay.process.returncode in (0, -signal.SIGTERM)


# Runs the relay. Access to a path hangs if the path begins with the text in the file "hung".
_ON_A_DISK_THAT_CAN_HANG = """
import os, threading
from contextlib import suppress
from dnsrelay.cli.main import main

def hanging(call):
    def look(path, *given, **how):
        with suppress(FileNotFoundError), open("hung") as file:
            if os.path.abspath(str(path)).startswith(file.read() or "?"):
                threading.Event().wait()
        return call(path, *given, **how)
    return look

os.stat, os.lstat, os.statvfs = map(hanging, [os.stat, os.lstat, os.statvfs])
main()
"""


@pytest.fixture
def relay(relays, upstream):
    relay = home(relays, upstream)
    relay.launcher = [sys.executable, "-c", _ON_A_DISK_THAT_CAN_HANG, "run"]
    relay.start()
    wait_for(lambda: relay.run("status").returncode == 0)
    return relay


@unix_only
def test_the_relay_ends_and_says_why_while_the_state_disk_hangs(relay):
    relay.api("rules", "POST", action="block", name="games.org")
    (relay.folder / "hung").write_text(str(relay.state))
    relay.process.terminate()
    assert relay.process.wait(60) == 1 and "Stopping without saving" in relay.log
    (relay.folder / "hung").unlink()
    assert relay.start().blocks("games.org")


@unix_only
def test_the_records_are_shown_while_the_tables_disk_hangs(relay):
    (relay.folder / "hung").write_text(str(relay.table))
    shown = relay.api("records")
    assert "does not answer" in shown["problem"]
    assert "nas.home.arpa" in [record["name"] for record in shown["records"]]
