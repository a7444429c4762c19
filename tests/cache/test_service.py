import threading

import pytest
import pytest_twisted
from twisted.internet import reactor
from twisted.internet.defer import Deferred
from twisted.internet.task import Clock, deferLater

from dnsrelay import CacheResolver
from dnsrelay.cache.service import CacheService, CacheSettings
from dnsrelay.storage import files
from support.bench import FakeUpstream
from support.messages import reply_to, request


def started(path):
    clock = Clock()
    service = CacheService(clock, path, CacheSettings("upstreams", max_stale=1000))
    stage, upstream = CacheResolver(reactor=clock, _store=service.store), FakeUpstream(Clock())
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


CHANGES = {
    "settings": lambda service: service.configure(CacheSettings("others", 1000)),
    "no cache": lambda service: service.configure(CacheSettings("upstreams", 1000, False)),
    "flush": lambda service: service.store.flush(),
    "flush of the name": lambda service: service.store.flush("example.org"),
    "end of the fallback": lambda service: service.store.drop_fallback_answers(),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("age", [None, 599, 601], ids=["new", "renewal", "stale"])
def test_an_answer_in_flight_during_a_change_is_not_kept(tmp_path, change, age):
    service, clock, _ = started(tmp_path / "cache")
    stage, late = CacheResolver(reactor=clock, _store=service.store), Deferred()
    if age:
        stage.resolve(request(), FakeUpstream(Clock()).ask)
        service.store.entries[request().key].stored -= age
    answer = stage.resolve(request(), lambda _: late)
    CHANGES[change](service)
    before = dict(service.store.entries)
    late.callback(reply_to(request(), "@ 600 A 192.0.2.1"))
    assert answer.result.addresses()
    assert service.store.entries == before


def test_a_query_that_joins_one_from_before_a_flush_is_not_kept(tmp_path):
    service, clock, _ = started(tmp_path / "cache")
    stage, waiting = CacheResolver(reactor=clock, _store=service.store), [Deferred(), Deferred()]
    stage.resolve(request(), lambda _: waiting[0])
    service.store.flush()
    stage.resolve(request(), lambda _: waiting[1])
    shared = reply_to(request(), "@ 600 A 192.0.2.1")
    for one in waiting:
        one.callback(shared)
    assert not service.store.entries
    stage.resolve(request(), FakeUpstream(Clock()).ask)
    assert service.store.entries


def test_the_stage_of_the_old_settings_changes_nothing(tmp_path):
    """The old stage is still asked for the target of an alias that was in flight at the change."""
    service, clock, ask_old = started(tmp_path / "cache")
    service.configure(CacheSettings("others", 1000))
    new = CacheResolver(reactor=clock, _store=service.store)
    ask_old("old.example.org")
    new.resolve(request("new.example.org"), FakeUpstream(Clock()).ask)
    assert list(service.store.entries) == [request("new.example.org").key]


@pytest_twisted.ensureDeferred
async def test_a_save_that_had_to_wait_names_the_settings_of_its_entries(tmp_path):
    service, clock, ask = started(tmp_path / "cache")
    await ask("www.example.org")
    clock.advance(300)  # the first save begins
    saving = service.stopService()
    service.configure(CacheSettings("others", 1000))
    CacheResolver(reactor=clock, _store=service.store).resolve(request(), FakeUpstream(Clock()).ask)
    await saving
    assert files.read(tmp_path / "cache", "cache", 1)[0]["origin"] == "others"


@pytest_twisted.ensureDeferred
async def test_clearing_and_saving_leave_files_to_a_thread(tmp_path, monkeypatch):
    service, _, ask = started(tmp_path / "cache")
    threads = []
    for name in ("read", "replace", "set_aside"):
        monkeypatch.setattr(files, name, lambda *_: threads.append(threading.current_thread()))
    await ask("www.example.org")
    for change in CHANGES.values():
        change(service)
    await service.stopService()
    assert threads and threading.current_thread() not in threads
