"""Rules stay with the device or group that they were made for."""

import pytest

from support.home import TABLET, home, refusal
from support.machine import wait_for


@pytest.fixture
def relay(relays, upstream):
    return home(relays, upstream).start()


def scopes(relay):
    return {(r["action"], r["client"] or r["group"]) for r in relay.api("rules")["rules"]}


def causes(relay):
    return [problem["cause"] for problem in relay.api("status")["problems"]]


def test_a_renamed_device_keeps_its_blocks_also_after_undo_and_a_restart(relay):
    relay.api("rules", "POST", action="block", name="games.org", client="tablet")
    was = {"name": "tablet", "ids": [TABLET]}
    relay.api("devices", "PUT", name="ipad", old_name="tablet", ids=["127.0.0.22"], was=was)
    assert relay.blocks("games.org", source="127.0.0.22")
    relay.kill()
    assert scopes(relay.start()) == {("block", "ipad")}
    relay.api("revert", "POST")
    assert scopes(relay) == {("block", "tablet")}
    assert relay.blocks("games.org", source=TABLET)


def test_a_removed_device_keeps_its_blocks_under_its_address(relay):
    relay.api("rules", "POST", action="block", name="games.org", client="tablet")
    relay.api("devices", "DELETE", name="tablet")
    assert scopes(relay) == {("block", TABLET)}
    relay.api("revert", "POST")
    assert scopes(relay) == {("block", "tablet")}


def test_a_removed_group_takes_its_rules_with_it_and_undo_brings_them_back(relay):
    relay.api("rules", "POST", action="allow", name="ads.example.com", group="kids")
    relay.api("pause", "POST", group="kids")
    change = relay.api("groups", "DELETE", name="kids")["change"]
    assert "2 rules removed" in change["summary"] and not scopes(relay)
    relay.api("revert", "POST")
    assert scopes(relay) == {("allow", "kids"), ("pause", "kids")}


@pytest.mark.parametrize("name", ["kids", "guests"])
def test_a_new_group_inherits_nothing_from_a_removed_one(relay, name):
    relay.api("rules", "POST", action="allow", name="ads.example.com", group="kids")
    relay.api("groups", "DELETE", name="kids")
    relay.api("groups", "PUT", name=name, clients=["tablet"])
    assert relay.blocks("ads.example.com", source=TABLET)


def test_a_rename_that_is_refused_moves_no_rule(relay):
    relay.api("rules", "POST", action="block", name="games.org", group="kids")
    relay.api("groups", "PUT", name="teens")
    refusal(relay, "groups", "PUT", name="teens", old_name="kids")
    assert scopes(relay) == {("block", "kids")}
    relay.api("groups", "PUT", name="children", old_name="kids")
    assert scopes(relay) == {("block", "children")}


def test_rules_of_a_group_that_left_the_file_are_kept_and_reported(relay):
    relay.api("rules", "POST", action="allow", name="ads.example.com", group="kids")
    original = relay.settings.read_text()
    relay.settings.write_text(original.replace("group.kids", "group.guests"))
    relay.api("reload", "POST")
    assert relay.blocks("ads.example.com", source=TABLET)
    assert ['the group "kids"' in cause for cause in causes(relay)] == [True]
    relay.settings.write_text(original)
    relay.api("reload", "POST")
    assert not relay.blocks("ads.example.com", source=TABLET) and not causes(relay)


def test_a_shared_rule_for_a_group_that_this_relay_lacks_is_reported(relays, upstream, redis):
    with redis.running():
        first = home(relays, upstream, "--redis", redis.url).start()
        second = relays("--redis", redis.url)
        first.api("rules", "POST", action="block", name="games.org", group="kids")
        wait_for(lambda: any('the group "kids"' in cause for cause in causes(second)))
        assert not causes(first)


def test_a_name_that_left_the_table_no_longer_labels_its_device(relay):
    def names():
        return {device["name"] for device in relay.api("devices")["devices"]}

    relay.api("records", "POST", name="phone.home.arpa", value="127.0.0.30")
    relay.ask("www.example.org", source="127.0.0.30")
    wait_for(lambda: "phone" in names())
    relay.table.write_text("")
    wait_for(lambda: "phone" not in names())
