import datetime

from twisted.internet.defer import execute
from twisted.internet.task import Clock

from dnsrelay.lists.indexstore import Indexes
from dnsrelay.lists.watching import ListFile
from dnsrelay.policy.sources import Plan, Shelf
from dnsrelay.policy.updater import Rulebook


def open_list(path):
    return ListFile(path, Indexes())


def blocked(rulebook, name):
    return bool(rulebook.policy.view("127.0.0.1").matches(name, 1))


def settle(rulebook):
    for _ in range(4):
        rulebook.poll()


def test_dated_lines_end_at_midnight(write):
    clock = Clock()
    clock.advance(datetime.datetime(2027, 1, 31, 23, 59, 59).timestamp())
    plan = Plan([write("t", "2027/01/31 0.0.0.0 a.org")], [write("b", "2027-01-31 b.org")])
    rulebook = Rulebook(Shelf(plan, open_list), execute, clock.seconds)
    assert blocked(rulebook, "a.org") and blocked(rulebook, "www.b.org")
    clock.advance(1)
    rulebook.poll()
    assert not blocked(rulebook, "a.org") and not blocked(rulebook, "www.b.org")


def test_a_vanished_file_keeps_its_rules_until_it_is_back(write, logged):
    table, listed = write("t", "0.0.0.0 a.org"), write("b", "b.org")
    rulebook = Rulebook(Shelf(Plan([table], [listed]), open_list), execute)
    table.unlink()
    listed.unlink()
    settle(rulebook)
    settle(rulebook)
    assert blocked(rulebook, "a.org") and blocked(rulebook, "b.org")
    assert sum("Keeping the last rules" in line for line in logged) == 2
    write("t", "0.0.0.0 c.org")
    write("b", "")
    settle(rulebook)
    assert [blocked(rulebook, name) for name in ("a.org", "b.org", "c.org")] == [False, False, True]
