import datetime

import pytest

from dnsrelay.identity import Identity
from dnsrelay.policy.commandrule import Action, CommandRule
from dnsrelay.policy.groups import Group, Period, groups_of
from dnsrelay.policy.verdict import judge
from dnsrelay.policy.view import ActiveList
from dnsrelay.wire import codes
from support.bench import index_of, policy_of

TABLET = Identity("10.0.0.21", "02:00:00:00:00:21", "Tablet")
NAMES = ["ads.org", "games.org", "video.org"]
NOON = datetime.datetime(2027, 1, 4, 12).timestamp()
NIGHT = NOON + 10 * 3600
KIDS = Group("kids", ("tablet",))
STRICT = Group("kids", ("tablet",), strict=True)
PAUSE = CommandRule(Action.PAUSE, until=NIGHT)


def blocked(groups, now=NOON, blacklist="ads.org", **more):
    lists = {group: [ActiveList(index_of(text), False)] for group, text in groups.items()}
    view = policy_of(blacklist=blacklist, now=now, groups=lists, **more).view(TABLET)
    return [name for name in NAMES if judge(view, name, codes.A).blocks]


def test_a_device_is_in_every_group_that_names_it_most_closely():
    clients = ["10.0.0.0/8", "10.0.0.0/24", "tablet", TABLET.mac, TABLET.address, "phone"]
    groups = [Group(client, (client,)) for client in clients]
    assert groups_of(TABLET, groups) == groups[2:5]
    assert groups_of(Identity("10.0.0.22"), groups) == [groups[1]]


def test_a_standing_list_and_a_bedtime():
    bedtime = Group("bedtime", ("tablet",), schedule=(Period.parse("sun-thu 21:00-07:00"),))
    groups = {KIDS: "games.org", bedtime: "video.org"}
    assert (blocked(groups), blocked(groups, NIGHT)) == (NAMES[:2], NAMES)


@pytest.mark.parametrize(
    "for_everyone",
    [
        {"commands": [PAUSE]},
        {"commands": [CommandRule(Action.ALLOW, "org")]},
        {"allowlist": "org"},
        {"blacklist": "@@||games.org^$important"},
    ],
)
def test_nothing_for_everyone_lifts_a_strict_group_s_own_list(for_everyone):
    assert blocked({KIDS: "games.org"}, **for_everyone) == []
    assert blocked({STRICT: "games.org"}, **for_everyone) == ["games.org"]


@pytest.mark.parametrize("scope", [{"client": "tablet"}, {"group": "kids"}])
def test_a_pause_for_the_child_does(scope):
    pause = CommandRule(Action.PAUSE, until=NIGHT, **scope)
    assert blocked({STRICT: "games.org"}, commands=[pause]) == []


def test_a_group_may_leave_out_the_lists_for_everyone():
    apart = Group("apart", ("tablet",), inherit=False)
    assert blocked({apart: "games.org", KIDS: "video.org"}) == NAMES[1:]


def test_a_list_may_name_the_device():
    lines = "||ads.org^$client=~tablet\n||games.org^$client='Tablet'\n||video.org^$client=phone"
    assert blocked({}, blacklist=lines) == ["games.org"]
