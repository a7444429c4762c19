from types import SimpleNamespace

import pytest

from dnsrelay.dnssec.dates import Validity

HOUR, DAY = 3600, 86400


@pytest.mark.parametrize(("period", "skew"), [(HOUR, HOUR), (50 * HOUR, 5 * HOUR), (30 * DAY, DAY)])
def test_the_skew_is_a_tenth_of_the_period_within_bounds(period, skew):
    assert Validity(skew, skew + period).is_acceptable
    assert not Validity(skew + 1, skew + 1 + period).is_acceptable
    assert Validity(-skew - period, -skew).is_acceptable
    assert not Validity(-skew - 1 - period, -skew - 1).is_acceptable


def test_a_signature_that_ends_before_it_begins_is_never_acceptable():
    assert not Validity(10, -10).is_acceptable


def test_a_slow_clock_does_not_lengthen_the_ttl():
    assert Validity(HOUR, HOUR + 100).max_ttl == 100


def test_dates_wrap_round():
    assert Validity.of(SimpleNamespace(inception=2**32 - 9, expiration=11), 2**32) == (-10, 10)
