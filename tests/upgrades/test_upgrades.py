"""What a release stored opens whole, and what it offered is still there. See record.py."""

import importlib.util
import json
import shutil
import sys
from pathlib import Path

import pytest
from packaging.version import Version

from dnsrelay.lists.compiling.index import INDEX_VERSION
from dnsrelay.storage import files
from support import surface
from support.machine import wait_for
from support.messages import data, status
from support.process import run
from support.website import page, website

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.txt"))
# History and cached answers expire, so the relay is started a minute after they were recorded.
SOON_AFTER = """
import runpy, time
shift, now = {time} + 60 - time.time(), time.time
time.time = lambda: now() + shift
runpy.run_module("dnsrelay", run_name="__main__")
"""


def since(version):
    """For what earlier releases did not store."""
    later = [path for path in RELEASES if Version(path.name) >= Version(version)]
    return pytest.mark.parametrize("release", later, ids=lambda path: path.name)


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture
def shown(release):
    """What the release's own API showed."""
    return json.loads((release / "shown.json").read_text())


@pytest.fixture
def relay(relays, release, shown):
    """Not started yet. It has the release's settings, and no upstream or website in reach."""
    relay = relays(start=False, default_upstream=False)
    shutil.copytree(release / "settings", relay.folder, dirs_exist_ok=True)
    relay.launcher = [sys.executable, "-c", SOON_AFTER.format(**shown), "run"]
    return relay


def verdict(relay, name, client):
    return relay.api("why", name=name, client=client)["verdict"]


def assert_same_rows(found, recorded):
    """Later versions may add fields."""
    assert len(found) == len(recorded) > 0
    for ours, theirs in zip(found, recorded, strict=True):
        assert ours.items() >= {k: v for k, v in theirs.items() if k != "seconds_left"}.items()


def assert_the_rules_hold(relay, shown):
    assert_same_rows(relay.api("rules")["rules"], shown["rules"])
    blocked = {
        "everyone.example": "10.0.0.1",
        "device.example": "127.0.0.3",
        "network.example": "10.1.2.3",
        "group.example": "10.0.0.2",
        "dated.example": "10.0.0.1",
    }
    assert {verdict(relay, *asked) for asked in blocked.items()} == {"blocked"}
    for name in ("device.example", "network.example", "group.example", "removed.example"):
        assert verdict(relay, name, "10.0.0.1") != "blocked"
    assert verdict(relay, "ok.ads.example.org", "10.0.0.1") != "blocked"
    assert verdict(relay, "everyone.example", "10.0.0.4") != "blocked"


def test_the_state_folder_opens_whole(relay, release, shown):
    shutil.copytree(release / "state", relay.state)
    relay.start()
    assert_same_rows(relay.api("queries")["queries"], shown["queries"])
    assert {"name": "www.example.org", "count": 2} in relay.api("overview")["top_names"]
    assert_the_rules_hold(relay, shown)
    assert data(relay.ask("www.example.org")) == ["192.0.2.1"]
    assert data(relay.ask("shop.example.org")) == ["cdn.example.net.", "192.0.2.2"]
    assert status(relay.ask("gone.example.org")) == "NXDOMAIN"
    assert relay.blocks("subscribed.example")
    assert relay.info().token == (release / "state/token").read_text()
    assert not list(relay.state.rglob("*set-aside*"))
    assert len(list(relay.state.glob(f"lists/*.index{INDEX_VERSION}"))) >= 3


def test_the_settings_and_the_table_keep_their_meaning(relay):
    relay.start()
    assert [data(relay.ask(name)) for name in ("nas.home.arpa", "mail", "mx")] == [["10.0.0.1"]] * 3
    assert relay.blocks("table.example") and relay.blocks("www.ads.example.org")
    assert verdict(relay, "new.games.example", "10.0.0.2") == "blocked"
    assert verdict(relay, "games.example", "10.0.0.1") != "blocked"


def test_the_redis_keys_are_read(relay, release, shown, redis):
    with redis.running():
        for key, value in json.loads((release / "redis.json").read_text()).items():
            redis.call(*(["SADD", key, *value] if isinstance(value, list) else ["SET", key, value]))
        relay.flags += ["--redis", redis.url]
        relay.start()
        wait_for(lambda: relay.api("status")["redis"]["up"])
        assert_the_rules_hold(relay, shown)


def test_a_removed_rule_stays_removed_when_an_old_copy_turns_up(relay, release, redis):
    shutil.copytree(release / "state", relay.state)
    with redis.running():
        redis.call("SADD", "dnsrelay:1:orders", '["block", "removed.example", "", "", null, 1, 0]')
        relay.flags += ["--redis", redis.url]
        relay.start()
        wait_for(lambda: relay.api("status")["redis"]["up"])
        assert not relay.blocks("removed.example")


def test_nothing_that_was_offered_is_gone(relay, release, upstream, redis, tmp_path):
    with redis.running(), website({"/": page(b"subscribed.example")}) as site:
        relay.flags += ["--upstream", upstream.spec, "--redis", redis.url, "--blacklist", "ads.txt"]
        relay.flags += ["--blacklist", f"http://127.0.0.1:{site.server_port}/"]
        relay.start()
        wait_for(lambda: relay.blocks("subscribed.example"))
        today = {*surface.commands(), *surface.settings(tmp_path), *surface.library()}
        today.update(surface.web(relay))
    promised = (release / "surface.txt").read_text().splitlines()
    assert [fact for fact in promised if not surface.still_holds(fact, today)] == []


@since("0.2.0")
def test_the_settings_that_the_dashboard_wrote_keep_their_meaning(relay, release, shown):
    shutil.copytree(release / "state", relay.state)
    relay.start()
    settings = relay.api("settings")
    assert settings["values"].items() >= shown["settings"]["values"].items()
    assert_same_rows(settings["devices"], shown["settings"]["devices"])
    assert_same_rows(settings["groups"], shown["settings"]["groups"])
    assert data(relay.ask("printer.home.arpa")) == ["10.0.0.9"]
    assert relay.blocks("games.example", source="127.0.0.22")
    assert relay.api("why", name="named.example", client="tablet")["rule"]["place"] == "command"
    assert relay.api("why", name="mac.example", client="tablet")["rule"]["place"] == "command"


@since("0.2.0")
def test_the_counts_of_blocked_queries_go_on(relay, release):
    shutil.copytree(release / "state", relay.state)
    lists = relay.start().api("status")["lists"]
    assert [one["total_hits"] for one in lists if one["name"].startswith("http")] == [1]


@since("0.2.0")
def test_a_rule_can_still_be_undone(relay, release, shown):
    shutil.copytree(release / "state", relay.state)
    (rule,) = [rule for rule in shown["rules"] if rule["name"] == "replaced.example"]
    relay.start().api("undo", "POST", rule=rule["id"])
    assert relay.blocks("replaced.example")


@since("0.2.0")
def test_the_last_change_can_still_be_put_back(relay, release):
    shutil.copytree(release / "state", relay.state)
    # It names the settings file by the path that it had when it was recorded.
    header, content = files.read(relay.state / "previous", "previous", 1)
    change = [*header["change"][:3], str(relay.folder / "dnsrelay.toml")]
    files.write(relay.state / "previous", "previous", 1, {"change": change}, content)
    relay.start().api("revert", "POST")
    assert relay.api("settings")["values"]["safe_search"] is False


@since("0.2.0")
def test_the_backup_is_restored_whole(relays, release, shown):
    relay = relays(start=False, default_upstream=False)
    assert run("import", release / "backup.zip", "--into", relay.folder).returncode == 0
    relay.start()
    assert_the_rules_hold(relay, shown)
    assert_same_rows(relay.api("settings")["devices"], shown["settings"]["devices"])
    assert relay.blocks("games.example", source="127.0.0.22")
    assert data(relay.ask("printer.home.arpa")) == ["10.0.0.9"]


def test_what_an_installed_windows_service_starts_is_there():
    assert importlib.util.find_spec("dnsrelay.platform.windows_service")
