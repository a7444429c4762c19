"""A table or list on a disk that has stopped answering."""

import os
import signal
import threading
from pathlib import Path

import pytest
from twisted.internet.defer import execute

from dnsrelay.lists.indexstore import IndexStore
from dnsrelay.lists.spec import ListSpec
from dnsrelay.lists.watching import ListFile
from dnsrelay.policy.sources import RuleSources, SourceSettings
from dnsrelay.policy.updater import PolicyUpdater
from dnsrelay.storage import hangs
from dnsrelay.wire.identity import Identity
from support.machine import unix_only, wait_for


class Disk:
    """Each look at a file whose name begins with "nas" waits until the disk `answers`."""

    def __init__(self):
        self.answers = threading.Event()
        self.answers.set()
        self.waited = []  # the threads that had to

    def look_at(self, path):
        if path.name.startswith("nas") and not self.answers.is_set():
            self.waited.append(threading.current_thread())
            assert threading.current_thread() is not threading.main_thread()
            self.answers.wait()


@pytest.fixture
def disk(monkeypatch):
    disk, stat = Disk(), Path.stat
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
    assert len(disk.waited) == 2  # one thread for each file, however often it is wanted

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


@unix_only
def test_the_relay_answers_reports_and_stops_while_a_read_hangs(relays, write, tmp_path):
    path = write("list.txt", "a.org")
    relay = relays("--blacklist", path)
    os.mkfifo(tmp_path / "pipe")  # opening it waits for a writer, and none comes
    os.replace(tmp_path / "pipe", path)

    def is_reported():
        assert relay.blocks("a.org")
        return any("does not answer" in one["cause"] for one in relay.api("status")["problems"])

    wait_for(is_reported, 30)
    os.replace(write("new.txt", "b.org"), path)
    wait_for(lambda: relay.blocks("b.org") and not relay.api("status")["lists"][0]["problem"])
    relay.stop()
    assert relay.process.returncode in (0, -signal.SIGTERM)
