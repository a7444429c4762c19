"""Undoing several edits of the settings and the table, with the rules that moved."""

import pytest

from dnsrelay.config.undo import Change, UndoLog, UndoStep, digest
from support.home import TABLE, home, refusal


@pytest.fixture
def relay(relays, upstream):
    return home(relays, upstream).start()


def state(relay):
    rules = relay.api("rules")["rules"]
    kept = sorted((r["action"], r["name"], r["client"], r["group"], r["until"] or 0) for r in rules)
    return relay.settings.read_bytes(), relay.table.read_bytes(), kept


def undo(relay):
    newest = relay.api("settings")["undoable"][0]
    return relay.api("revert", "POST", change=newest["id"])["change"]


@pytest.mark.parametrize("mishap", ["restart", "damage"])
def test_each_undo_restores_exactly_what_was_there(relay, mishap):
    relay.api("rules", "POST", action="block", name="a.example", client="tablet")
    relay.api("rules", "POST", action="block", name="b.example", group="kids")
    relay.api("pause", "POST", group="kids")
    states = []
    for route, method, values in [
        ("devices", "PUT", {"name": "ipad", "old_name": "tablet"}),
        ("groups", "PUT", {"name": "teens", "old_name": "kids"}),
        ("records", "POST", {"name": "tv.lan", "value": "10.0.0.5"}),
        ("devices", "PUT", {"name": "tablet", "old_name": "ipad"}),
        ("devices", "DELETE", {"name": "tablet"}),
        ("groups", "DELETE", {"name": "teens"}),
    ]:
        states.append(state(relay))
        relay.api(route, method, **values)
    if mishap == "restart":
        relay.kill()
        relay.start()
    else:
        (relay.state / "rules.db").write_bytes(b"x" * 9000)
    summaries = []
    for earlier in reversed(states):
        summaries.append(undo(relay)["summary"])
        assert state(relay) == earlier
    assert summaries[0].endswith("(2 rules restored)")
    assert relay.api("settings")["undoable"] == []


def test_rules_that_a_name_had_before_stay_with_that_name(relay):
    relay.api("groups", "PUT", name="teens")
    relay.api("rules", "POST", action="block", name="a.example", group="teens")
    relay.settings.write_text(relay.settings.read_text().partition("[group.teens]")[0])
    relay.api("reload", "POST")
    before = state(relay)
    relay.api("groups", "PUT", name="teens", old_name="kids")
    relay.api("groups", "DELETE", name="teens")
    undo(relay)
    undo(relay)
    assert state(relay) == before


def test_without_an_id_a_second_revert_redoes_and_older_steps_outlast_that(relay):
    relay.api("rules", "POST", action="block", name="b.example", group="kids")
    first = state(relay)
    relay.api("groups", "DELETE", name="kids")
    second = state(relay)
    relay.api("devices", "DELETE", name="tablet")
    third = state(relay)
    for expected in [second, third] * 12:
        relay.api("revert", "POST")
        assert state(relay) == expected
    relay.api("revert", "POST", change=undo(relay)["id"])
    assert state(relay) == third
    undo(relay)
    undo(relay)
    assert state(relay) == first


def test_the_good_upstream_comes_back_and_a_double_tap_undoes_one_change(relay, servers):
    good = servers()
    first = relay.api("settings", "PATCH", upstream=[good.spec])["change"]
    second = relay.api("settings", "PATCH", upstream=["127.0.0.1:9"])["change"]
    assert "later changes first" in refusal(relay, "revert", "POST", change=first["id"])[1]["error"]
    relay.api("revert", "POST", change=second["id"])
    assert refusal(relay, "revert", "POST", change=second["id"])[0] == 404
    assert relay.ask("a.example").answer and good.count("a.example") == 1
    relay.api("revert", "POST", change=first["id"])
    assert good.spec not in relay.settings.read_text()


def test_undo_stops_at_an_edit_by_hand_but_only_for_that_file(relay):
    relay.api("records", "POST", name="tv.lan", value="10.0.0.5")
    old = relay.api("settings", "PATCH", safe_search=True)["change"]
    relay.settings.write_text(by_hand := "# mine\n" + relay.settings.read_text())
    relay.api("groups", "DELETE", name="kids")
    undo(relay)
    assert refusal(relay, "revert", "POST", change=old["id"])[0] == 404
    undo(relay)
    assert (relay.settings.read_text(), relay.table.read_text()) == (by_hand, TABLE)


def test_the_log_is_bounded_and_ignores_a_step_that_was_never_written(tmp_path):
    file, previous = tmp_path / "table", tmp_path / "previous"
    file.write_bytes(b"0")
    for number in range(1, 31):
        new, change = b"%d" % number, Change(str(number), "Changed", 0, str(file))
        step = UndoStep(change, digest(new), False, "", file.read_bytes())
        assert UndoLog(previous, [file]).record(step)
        if number < 30:
            file.write_bytes(new)
    found = UndoLog(previous, [file])
    assert [step.earlier for step in found.undoable()] == [b"%d" % n for n in range(28, 9, -1)]
    assert found.last().change.id == "29"
    previous.write_bytes(previous.read_bytes()[:-1])
    assert UndoLog(previous, [file]).undoable() == []
