from twisted.internet.task import Clock

from dnsrelay.periodic import TICK_SECONDS, PeriodicTask


def test_tasks_share_their_wake_ups_however_late_the_reactor_starts():
    clock, rounds = Clock(), []
    for slow_start in (0.375, 0.25, 0.0625):
        clock.rightNow += slow_start  # time passes, and no timer fires yet
        PeriodicTask(clock, TICK_SECONDS, lambda: rounds.append(clock.seconds())).startService()
    clock.pump([0.0625] * 37)
    assert [when for when in rounds if when >= 2] == [2] * 3 + [2.5] * 3 + [3] * 3
