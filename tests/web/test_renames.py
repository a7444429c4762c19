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


@pytest.mark.parametrize("has_leases", [False, True])
def test_a_name_that_left_the_table_no_longer_labels_its_device(
    relays, upstream, write, has_leases
):
    leases = write("leases", "0 02:00:00:00:00:07 192.168.1.7 printer *\n")
    relay = home(relays, upstream, *["--leases", leases] * has_leases).start()

    def names():
        return {device["name"] for device in relay.api("devices")["devices"]}

    relay.api("records", "POST", name="phone.home.arpa", value="127.0.0.30")
    relay.ask("www.example.org", source="127.0.0.30")
    wait_for(lambda: "phone" in names())
    relay.table.write_text("")
    wait_for(lambda: "phone" not in names())


def test_a_rule_for_the_old_name_of_a_device_is_refused(relay):
    relay.ask("www.example.org", source=TABLET)
    wait_for(lambda: relay.api("queries")["queries"])
    relay.api("devices", "PUT", name="ipad", old_name="tablet")
    done = relay.run("block", "games.org", "--client", "tablet")
    assert done.returncode == 2 and "Use 'ipad'" in done.stderr
    assert not scopes(relay)


def test_undoing_a_rule_after_renames_brings_back_what_it_replaced(relay):
    for action in ("block", "allow"):
        relay.api("rules", "POST", action=action, name="games.org", client="tablet")
    relay.api("devices", "PUT", name="typo", old_name="tablet")
    relay.api("revert", "POST")
    relay.api("devices", "PUT", name="ipad", old_name="tablet")
    relay.kill()
    (rule,) = relay.start().api("rules")["rules"]
    relay.api("undo", "POST", rule=rule["id"])
    assert scopes(relay) == {("block", "ipad")}


def test_undoing_a_save_that_changed_nothing_leaves_the_change_before_it(relay):
    relay.api("groups", "DELETE", name="kids")
    change = relay.api("devices", "PUT", name="tablet", old_name="tablet")["change"]
    assert refusal(relay, "revert", "POST", change=change["id"])[0] == 404
    assert "kids" not in relay.settings.read_text()


def test_undo_brings_a_groups_rules_back_after_damage_to_the_file(relay):
    relay.api("rules", "POST", action="block", name="games.org", group="kids")
    relay.api("groups", "DELETE", name="kids")
    (relay.state / "rules.db").write_bytes(b"x" * 9000)
    relay.api("revert", "POST")
    assert scopes(relay) == {("block", "kids")}


def test_a_device_that_is_renamed_by_hand_right_after_it_got_a_rule_is_reported(relay):
    relay.api("rules", "POST", action="block", name="games.org", client="tablet")
    relay.kill()
    relay.settings.write_text(relay.settings.read_text().replace("tablet", "ipad"))
    assert ['the device "tablet"' in cause for cause in causes(relay.start())] == [True]


def test_a_rename_on_another_relay_is_reported_until_the_name_is_known(relays, upstream, redis):
    with redis.running():
        first, second = (home(relays, upstream, "--redis", redis.url).start() for _ in range(2))
        first.api("rules", "POST", action="block", name="games.org", client="tablet")
        first.api("devices", "PUT", name="ipad", old_name="tablet")
        wait_for(lambda: any('the device "ipad"' in cause for cause in causes(second)))
        second.kill()
        assert any('the device "ipad"' in cause for cause in causes(second.start()))
        second.api("devices", "PUT", name="ipad", old_name="tablet")
        assert second.blocks("games.org", source=TABLET)
        wait_for(lambda: not causes(first) and not causes(second))


def test_a_shared_rule_for_a_device_that_the_table_names_is_no_problem(relays, upstream, redis):
    with redis.running():
        first, second = (home(relays, upstream, "--redis", redis.url) for _ in range(2))
        second.table.write_text("127.0.0.30 phone.example.org\n")
        first.start().api("devices", "PUT", name="phone", ids=["127.0.0.30"])
        first.api("rules", "POST", action="block", name="games.org", client="phone")
        second.start()
        wait_for(lambda: second.blocks("games.org", source="127.0.0.30"))
        wait_for(lambda: not causes(second))


def test_rules_of_a_device_that_left_the_table_are_kept_and_reported(relay):
    relay.api("records", "POST", name="phone.home.arpa", value="127.0.0.30")
    relay.api("rules", "POST", action="block", name="games.org", client="phone")
    relay.kill()
    assert not causes(relay.start())
    original = relay.table.read_text()
    relay.table.write_text("")
    wait_for(lambda: 'rules for the device "phone"' in relay.log, 30)
    relay.kill()
    assert ['the device "phone"' in cause for cause in causes(relay.start())] == [True]
    relay.table.write_text(original)
    wait_for(lambda: relay.blocks("games.org", source="127.0.0.30") and not causes(relay))
    relay.api("records", "DELETE", name="phone.home.arpa", value="127.0.0.30")
    assert scopes(relay) == {("block", "127.0.0.30")} and not causes(relay)
