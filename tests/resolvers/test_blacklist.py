import datetime

import pytest

from dnsrelay.identity import Identity, parse_client
from dnsrelay.policy.groups import Group, Period
from dnsrelay.policy.view import ActiveList
from dnsrelay.resolvers.blockmode import BlockMode
from support.bench import Bench, index_of, policy_of
from support.messages import data, errors, status

CLOAKED = ["@ 600 CNAME a.example.org.", "a.example.org. 20 CNAME X.tracker.org."]
MONDAY = datetime.datetime(2027, 2, 1)


def group(name, network, rules, *schedule):
    periods = tuple(map(Period.parse, schedule))
    return {
        Group(name, (parse_client(network),), schedule=periods): [
            ActiveList(index_of(rules), False)
        ]
    }


@pytest.mark.parametrize(
    "rules, expected",
    [
        ({"blacklist": "tracker.org"}, "NXDOMAIN"),
        ({"table": "0.0.0.0 x.tracker.org"}, "NXDOMAIN"),
        ({"blacklist": "203.0.113.0/24"}, "NXDOMAIN"),
        ({"blacklist": "||tracker.org^$dnstype=~CNAME"}, "NOERROR"),
        ({"blacklist": "tracker.org", "allowlist": "www.example.org"}, "NOERROR"),
        ({"blacklist": "tracker.org\n@@||www.example.org^"}, "NOERROR"),
        ({"table": "0.0.0.0 www.example.org", "allowlist": "example.org"}, "NOERROR"),
    ],
)
def test_what_an_answer_leads_to(rules, expected):
    bench = Bench(policy_of(**rules))
    bench.upstream.says(*CLOAKED, "x.tracker.org. 20 A 203.0.113.1")
    assert {status(bench.ask()) for _ in range(5)} == {expected}
    bench.clock.advance(20)
    bench.upstream.says("@ 600 A 192.0.2.1")
    assert data(bench.ask()) == ["192.0.2.1"]


@pytest.mark.parametrize(
    "mode, code, answers",
    [
        ("null", "NOERROR", [["0.0.0.0"], ["::"], []]),
        ("10.0.0.9", "NOERROR", [["10.0.0.9"], [], []]),
        ("refused", "REFUSED", [[], [], []]),
    ],
)
def test_block_modes(mode, code, answers):
    bench = Bench(policy_of("0.0.0.0 a.org", "b.org"), block_mode=BlockMode.parse(mode))
    replies = [bench.ask("a.org", rdtype, use_edns=0) for rdtype in ("A", "AAAA", "HTTPS")]
    assert [data(reply) for reply in replies] == answers
    assert {(status(reply), *errors(reply)) for reply in replies} == {(code, 15)}
    assert status(bench.ask("use-application-dns.net")) == "NXDOMAIN"


def test_firefoxs_canary_passes_with_no_list():
    assert status(Bench().ask("use-application-dns.net")) == "NOERROR"


@pytest.mark.parametrize("record", ["A 192.168.1.1", "A 0.0.0.0", "AAAA ::ffff:127.0.0.1"])
def test_rebinding(record):
    policy = policy_of("10.0.0.1 nas.org", "@@||evil.org^", "plex.org")
    bench = Bench(policy, stop_rebinding=True, forwarded=["corp.org"])
    bench.upstream.says(f"@ 60 {record}")
    names = ["evil.org", "corp.org", "plex.org", "nas.org"]
    codes = [status(bench.ask(name, record.split()[0])) for name in names]
    assert codes == ["NXDOMAIN", "NOERROR", "NOERROR", "NOERROR"]


def test_the_most_specific_group_wins_and_no_verdict_leaks():
    groups = group("lan", "10.0.0.0/24", "a.org") | group("tv", "10.0.0.5/32", "b.org")
    bench = Bench(policy_of(blacklist="c.org", groups=groups))
    expected = {"10.0.0.4": "ac", "10.0.0.5": "bc", "10.0.1.1": "c"}
    for _ in range(4):
        for client, letters in expected.items():
            blocked = [x for x in "abc" if bench.ask(f"{x}.org", client=client).rcode()]
            assert "".join(blocked) == letters
    assert bench.packet_cache_hits


@pytest.mark.parametrize(
    "period, inside, outside",
    [
        ("mon-fri 21:00-07:00", [21, 30.99, 5 * 24 + 6], [6, 20.99, 31, 5 * 24 + 21]),
        ("Sunday 22:00-2:00", [1, 6 * 24 + 23], [2, 23]),
        ("fri-mon", [0, 23.9, 4 * 24], [24, 3 * 24 + 23]),
        ("tue,thu 08:00-24:00", [32, 47.9], [8, 48]),
        ("12:00-13:00", [12, 36], [13]),
    ],
)
def test_schedules_in_hours_after_monday_began(period, inside, outside):
    def at(hours):
        return (MONDAY + datetime.timedelta(hours=hours)).timestamp()

    def policy(hours):
        return policy_of(now=at(hours), groups=group("kids", "10.0.0.1/32", "a.org", period))

    child = Identity("10.0.0.1")
    blocking = [h for h in inside + outside if policy(h).view(child).matches("a.org", 1)]
    assert blocking == inside
    assert not policy(inside[0]).is_valid_at(at(outside[0]))
