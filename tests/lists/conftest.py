import pytest
from twisted.internet import reactor
from twisted.internet.task import Clock

from dnsrelay.lists.compiling.indexstore import IndexStore
from dnsrelay.lists.sources.spec import ListSpec
from dnsrelay.lists.sources.subscriptions import Subscription
from dnsrelay.net.dialer import Dialer
from dnsrelay.net.download import Downloader
from dnsrelay.net.tls import TrustRoots
from dnsrelay.platform.clock import WatchedClock


@pytest.fixture
def fetch():
    return Downloader(reactor, Dialer(reactor, None, TrustRoots())).fetch


@pytest.fixture
def subscribe(site, fetch, tmp_path):
    """Subscribes to / of the module's `site`. Each call is like a restart of the relay."""

    def subscribe(clock=None, monotonic=None):
        spec = ListSpec(f"http://127.0.0.1:{site.server_port}/")
        clock = clock or Clock()
        watched = WatchedClock(clock.seconds, (monotonic or clock).seconds)
        subscription = Subscription(spec, "list", tmp_path, IndexStore(tmp_path), fetch, watched)
        subscription.load()
        return subscription

    return subscribe
