from dnsrelay.history.visits import nearby, visit_times

VISIT = 50_000


def test_names_that_are_new_with_the_visit_come_before_those_asked_all_day():
    blocked = {
        "telemetry.org": list(range(VISIT - 3600, VISIT + 1, 60)),
        "player.org": [VISIT + 3],
        "earlier.org": [VISIT - 30],
        "later.org": [VISIT + 60],
    }
    found = nearby([VISIT], blocked)
    assert [(one.name, one.is_new) for one in found] == [
        ("player.org", True),
        ("telemetry.org", False),
    ]


def test_a_name_that_comes_with_every_visit_is_still_new():
    visits = list(range(VISIT - 7200, VISIT + 1, 600))
    (found,) = nearby(visits, {"player.org": [time + 1 for time in visits]})
    assert found.is_new


def test_hosts_that_apps_poll_are_no_visit_where_a_page_was_opened():
    assert visit_times("a.org", {"www.a.org": [5], "api.a.org": [1, 9]}) == [5]
    assert visit_times("a.org", {"api.a.org": [1, 9]}) == [1, 9]
