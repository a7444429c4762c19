import pytest_twisted
from twisted.internet import reactor
from twisted.internet.task import Clock, deferLater

from dnsrelay import CacheResolver
from dnsrelay.cache.service import CacheService, CacheSettings
from support.bench import FakeUpstream
from support.messages import request


def started(path):
    clock = Clock()
    service = CacheService(clock, path, CacheSettings("upstreams", max_stale=1000))
    stage, upstream = CacheResolver(reactor=clock, _store=service.store), FakeUpstream()
    service.startService()
    return service, clock, lambda name: stage.resolve(request(name), upstream.ask)


@pytest_twisted.ensureDeferred
async def test_it_is_saved_while_the_relay_runs(tmp_path):
    _, clock, ask = started(tmp_path / "cache")
    await ask("www.example.org")
    clock.advance(299)
    await deferLater(reactor, 0.1)
    assert not (tmp_path / "cache").exists()
    clock.advance(1)
    for _ in range(500):
        if not (tmp_path / "cache").exists():
            await deferLater(reactor, 0.02)
    after_a_crash, _, _ = started(tmp_path / "cache")
    assert len(after_a_crash.store.entries) == 1


@pytest_twisted.ensureDeferred
async def test_other_upstreams_empty_it(tmp_path):
    service, _, ask = started(tmp_path / "cache")
    await ask("www.example.org")
    service.configure(CacheSettings("upstreams", max_stale=5))
    assert len(service.store.entries) == 1
    service.configure(CacheSettings("others", max_stale=5))
    assert not service.store.entries
