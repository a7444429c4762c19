"""An answer that will soon be blocked must not stay in a device's cache beyond that time."""

import datetime

import pytest

from dnsrelay.policy.commandrule import Action, CommandRule
from dnsrelay.policy.groups import Group, Period
from dnsrelay.policy.view import ActiveList
from support.bench import Bench, index_of, policy_of

NOW = datetime.datetime(2027, 1, 4, 20, 58).timestamp()  # a Monday


def bench_at(now, **rules):
    bench = Bench(policy_of(now=now, **rules), now=lambda: now + bench.clock.seconds())
    bench.upstream.says("@ 3600 A 198.51.100.7")
    return bench


def ttl(bench, name, **options):
    return max(rrset.ttl for rrset in bench.ask(name, **options).answer)


@pytest.mark.parametrize("action, name", [(Action.PAUSE, ""), (Action.ALLOW, "ads.org")])
def test_the_ttl_ends_with_a_pause_or_a_short_allow_rule(action, name):
    rule = CommandRule(action, name, until=NOW + 120)
    bench = bench_at(NOW, blacklist="ads.org", commands=[rule])
    for left in (120, 90, 60, 30):  # from the upstream, the cache and the packet cache
        assert left - 1 <= ttl(bench, "ads.org") <= left
        bench.clock.advance(30)
    assert ttl(bench, "news.org") == 3600


def test_the_cache_keeps_the_whole_ttl_for_other_devices():
    pause = CommandRule(Action.PAUSE, client="10.0.0.1", until=NOW + 120)
    allowed = CommandRule(Action.ALLOW, "ads.org", client="10.0.0.2")
    bench = bench_at(NOW, blacklist="ads.org", commands=[pause, allowed])
    assert [ttl(bench, "ads.org", client=one) for one in ("10.0.0.1", "10.0.0.2")] == [120, 3600]
    assert len(bench.upstream.asked) == 1


def test_an_alias_of_a_blocked_name_is_capped_too():
    pause = CommandRule(Action.PAUSE, until=NOW + 120)
    bench = bench_at(NOW, blacklist="ads.org", commands=[pause])
    bench.upstream.says("@ 3600 CNAME ads.org.", "ads.org. 3600 A 198.51.100.7")
    assert ttl(bench, "news.org") == 120


def test_the_ttl_ends_when_a_schedule_begins():
    kids = Group("kids", ("10.0.0.1",), schedule=(Period.parse("mon 21:00-07:00"),))
    bench = bench_at(NOW, groups={kids: [ActiveList(index_of("games.org"), False)]})
    assert ttl(bench, "games.org", client="10.0.0.1") == 120
    assert ttl(bench, "school.org", client="10.0.0.1") == 3600
    assert ttl(bench, "games.org", client="10.0.0.2") == 3600


def test_the_ttl_ends_on_the_last_day_of_a_dated_allowlist_line():
    now = datetime.datetime(2027, 1, 4, 23, 55).timestamp()
    bench = bench_at(now, blacklist="ads.org\nshop.org", allowlist="2027-01-04 ads.org\nshop.org")
    assert [ttl(bench, name) for name in ("ads.org", "shop.org")] == [300, 3600]


def test_the_ttl_ends_with_an_allow_rule_that_excuses_a_private_address():
    policy = policy_of(now=NOW, commands=[CommandRule(Action.ALLOW, "plex.org", until=NOW + 120)])
    bench = Bench(policy, now=lambda: NOW, stop_rebinding=True)
    bench.upstream.says("@ 3600 A 192.168.1.9")
    assert ttl(bench, "plex.org") == 120
