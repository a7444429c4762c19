"""The commands for rules say what they did."""

import json
import re

import pytest

from support.machine import wait_for
from support.process import DNSRELAY, run


def follow(relay, said, label):
    relay.json(*re.search(f"{label}: dnsrelay (.*)", said)[1].split())


def test_allow_says_when_a_narrower_rule_still_blocks(relays):
    relay = relays()
    relay.json("block", "a.org", "--client", "127.0.0.1")
    said = relay.run("allow", "a.org").stdout
    assert "a.org is still blocked for 127.0.0.1" in said and relay.blocks("a.org")
    follow(relay, said, "To change that")
    assert not relay.blocks("a.org")


def test_the_printed_undo_undoes_just_that(relays):
    relay = relays()
    relay.json("block", "a.org")
    relay.json("block", "a.org", "--client", "10.0.0.5")
    before = {rule["id"] for rule in relay.api("rules")["rules"]}
    for words in (["allow", "a.org"], ["block", "a.org", "b.org", "--for", "1h"], ["pause"]):
        follow(relay, relay.run(*words).stdout, "To undo")
        rules = relay.api("rules")["rules"]
        assert {(rule["id"], rule["until"]) for rule in rules} == {(id, None) for id in before}


def test_block_says_what_it_covers(relays):
    relay = relays()
    assert "youtube is a top-level domain" in relay.run("block", "youtube").stdout
    assert "many sites share" in relay.run("block", "co.uk").stdout
    relay.ask("m.video.co.uk")
    relay.json("remove", "co.uk")
    said = relay.run("block", "https://www.video.co.uk/watch?v=1").stdout
    assert "Still open: video.co.uk, m.video.co.uk" in said
    follow(relay, said, "To cover them")
    assert relay.blocks("m.video.co.uk")


def test_a_mistaken_argument_exits_with_2_and_changes_nothing(relays):
    relay = relays()
    for words in (
        ["block", "a..org"],
        ["block", "a.org", "--for", "soon"],
        ["block", "a.org", "--client", "tabelt"],
        ["pause", "--group", "kids"],
        ["why", "a.org", "--type", "BOGUS"],
    ):
        assert relay.run(*words).returncode == 2, words
    assert relay.api("rules")["rules"] == []


@pytest.mark.parametrize("word", ["unblock", "disallow", "unpause", "deblock"])
def test_a_negated_word_is_not_corrected_to_its_opposite(word):
    done = run(word, "a.org")
    assert done.returncode == 2
    assert not re.search(rf"mean {re.sub('^(un|dis|de)', '', word)}\b", done.stderr)


def test_an_unknown_field_is_refused_since_it_would_widen_the_rule(relays):
    relay = relays()
    for route, fields in {"rules": {"action": "block", "name": "a.org"}, "pause": {}}.items():
        response = relay.http(f"/api/{route}", "POST", json.dumps(fields | {"clients": "10.0.0.1"}))
        assert response.status == 400 and b"did you mean client?" in response.content
    assert relay.api("rules")["rules"] == []


def test_flags_alone_run_the_relay_and_commands_find_its_state_folder(relays):
    relay = relays(start=False)
    relay.launcher = DNSRELAY
    (relay.folder / "dnsrelay.toml").write_text('state-dir = "state"')
    relay.start()
    wait_for(lambda: run("status", cwd=relay.folder).returncode == 0)
    assert run("status", "--config", relay.folder / "dnsrelay.toml").returncode == 0
