import datetime

import pytest
from twisted.internet.defer import execute
from twisted.internet.task import Clock

from dnsrelay.errors import UserError
from dnsrelay.identity import Identity
from dnsrelay.lists.compiling.indexstore import IndexStore
from dnsrelay.lists.sources.spec import ListSpec
from dnsrelay.lists.sources.watching import ListFile
from dnsrelay.policy.sources import RuleSources, SourceSettings
from dnsrelay.policy.updater import PolicyUpdater


def open_list(spec, name):
    return ListFile(spec, name, IndexStore())


def blocked(updater, name):
    return bool(updater.policy.view(Identity("127.0.0.1")).matches(name, 1))


def following(settings):
    """An updater that checks its files in `poll`, and not from a thread."""

    def look(files):
        for file in files:
            file.changed()

    return PolicyUpdater(RuleSources(settings, open_list), execute, watch=look)


def settle(updater):
    for _ in range(4):
        updater.poll()


def test_dated_lines_end_at_midnight(write):
    clock = Clock()
    clock.advance(datetime.datetime(2027, 1, 31, 23, 59, 59).timestamp())
    plan = SourceSettings(
        [write("t", "2027/01/31 0.0.0.0 a.org")], [ListSpec(write("b", "2027-01-31 b.org"))]
    )
    updater = PolicyUpdater(RuleSources(plan, open_list), execute, clock.seconds)
    assert blocked(updater, "a.org") and blocked(updater, "www.b.org")
    clock.advance(1)
    updater.poll()
    assert not blocked(updater, "a.org") and not blocked(updater, "www.b.org")


def test_a_vanished_file_keeps_its_rules_until_it_is_back(write, logged):
    table, listed = write("t", "0.0.0.0 a.org"), write("b", "b.org")
    updater = following(SourceSettings([table], [ListSpec(listed)]))
    table.unlink()
    listed.unlink()
    settle(updater)
    settle(updater)
    assert blocked(updater, "a.org") and blocked(updater, "b.org")
    assert sum("Its last good version stays in use" in line for line in logged) == 2
    assert [problem.subject for problem in updater.problems()] == [str(table), str(listed)]
    write("t", "0.0.0.0 c.org")
    write("b", "")
    settle(updater)
    assert [blocked(updater, name) for name in ("a.org", "b.org", "c.org")] == [False, False, True]
    assert not list(updater.problems())


def test_a_reload_that_fails_does_not_swallow_edits(write, tmp_path):
    table, listed = write("t", "0.0.0.0 a.org"), write("b", "b.org")
    updater = following(SourceSettings([table], [ListSpec(listed)]))
    write("t", "0.0.0.0 new-a.org")
    write("b", "new-b.org")
    misspelt = SourceSettings([table], [ListSpec(listed), ListSpec(tmp_path / "misspelt")])
    with pytest.raises(UserError, match="misspelt"):
        RuleSources(misspelt, open_list, old=updater.sources)
    settle(updater)
    assert blocked(updater, "new-a.org") and blocked(updater, "new-b.org")


def test_an_edit_made_while_a_reload_is_prepared_is_not_lost(write):
    settings = SourceSettings([], [ListSpec(write("b", "b.org"))])
    updater = following(settings)
    prepared = RuleSources(settings, open_list, old=updater.sources)
    write("b", "new.org")
    settle(updater)
    updater.set_sources(prepared)
    settle(updater)
    assert blocked(updater, "new.org")
