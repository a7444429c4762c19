from twisted.internet.task import Clock
from twisted.web.resource import Resource

from dnsrelay.server.http import CappedRequest, QuietSite


def test_a_site_with_no_visitors_keeps_no_timer():
    clock = Clock()
    site = QuietSite(Resource(), CappedRequest, clock)
    site.doStart()
    assert clock.getDelayedCalls() == []
    site.doStop()
