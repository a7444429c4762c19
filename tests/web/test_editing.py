"""Changing the settings file and the table through the API."""

import io
import os
import zipfile

import pytest

from support.home import TABLE, TABLET, home, refusal, with_editable
from support.machine import linux_only, unix_only, wait_for
from support.messages import data
from support.website import page, website


@pytest.fixture
def relay(relays, upstream):
    return home(relays, upstream).start()


def test_a_change_is_applied_keeps_an_edit_by_hand_and_can_be_put_back(relay, servers):
    other = servers()
    by_hand = relay.settings.read_text().replace("# Our house", "# Mine\nquiet = true")
    relay.settings.write_text(by_hand)
    assert relay.api("settings")["unapplied"]
    relay.api("settings", "PATCH", forward=[f"corp.example={other.spec}"])
    added = f'forward = ["corp.example={other.spec}"]\n'
    assert relay.settings.read_text().replace(added, "") == by_hand
    assert relay.ask("corp.example") and other.count("corp.example") == 1
    assert not relay.api("settings")["unapplied"]

    relay.stop()
    relay.start().api("revert", "POST")
    assert relay.settings.read_text() == by_hand
    assert relay.ask("www.corp.example") and not other.count("www.corp.example")


def test_an_edit_by_hand_is_never_overwritten(relay):
    seen = relay.api("settings")["values"]
    relay.api("settings", "PATCH", safe_search=True, was=seen)
    edited = relay.settings.read_text().replace('upstream = ["', 'upstream = ["127.0.0.1:9", "')
    relay.settings.write_text(edited)
    assert refusal(relay, "settings", "PATCH", upstream=["127.0.0.1:7"], was=seen)[0] == 409
    assert refusal(relay, "revert", "POST")[0] == 404
    assert relay.settings.read_text() == edited


def test_a_bad_change_changes_nothing_and_no_call_takes_a_path(relay, write):
    secret = str(write("secret.txt", "secret.example"))
    before = relay.settings.read_bytes(), relay.table.read_bytes()
    for route, method, values in [
        ("settings", "PATCH", {"upstream": ["ftp://x"]}),
        ("settings", "PATCH", {"upstream": [f"127.0.0.1:{relay.port}"]}),
        ("settings", "PATCH", {"forward": ['lan=10.0.0.1"]\nlog-file = "x']}),
        ("settings", "PATCH", {"hosts": [secret]}),
        ("lists", "POST", {"source": secret}),
        ("lists", "POST", {"source": f"file://{secret}"}),
        ("lists", "POST", {"source": " catalog:everything"}),
        ("preview", "POST", {"url": secret}),
        ("groups", "PUT", {"name": "a", "blacklist": [secret]}),
        ("groups", "PUT", {"name": "a", "allowlist": [{"source": secret}]}),
        ("groups", "PUT", {"name": "a", "schedule": ["at night"]}),
        ("groups", "PUT", {"name": "Kids"}),
        ("devices", "PUT", {"name": "phone", "ids": [TABLET]}),
        ("devices", "PUT", {"name": "phone", "ids": []}),
        ("records", "POST", {"name": "a.lan", "value": "10.0.0.256"}),
        ("records", "POST", {"name": "a.lan\n$ORIGIN", "value": "10.0.0.1"}),
        ("records", "POST", {"name": "a.lan", "type": "TXT", "value": '"a"\n0.0.0.0 b.org'}),
        ("records", "POST", {"name": "a.lan", "type": "DNAME", "value": "b.lan"}),
        ("records", "POST", {"name": "nas.home.arpa", "value": "b.lan"}),
    ]:
        assert refusal(relay, route, method, **values)[0] == 400, values
    assert (relay.settings.read_bytes(), relay.table.read_bytes()) == before
    assert data(relay.ask("secret.example")) == ["198.51.100.7"]


def test_a_flag_or_a_missing_file_gives_the_line_to_add(relays, upstream):
    flagged = home(relays, upstream, "--upstream", upstream.spec).start()
    status, body = refusal(flagged, "settings", "PATCH", upstream=["127.0.0.1:9"])
    assert status == 409 and "--upstream" in body["error"]
    assert body["lines"].startswith('upstream = ["127.0.0.1:9"]')
    bare = relays()
    _, body = refusal(bare, "devices", "PUT", name="tv", ids=["10.0.0.5"])
    assert "dnsrelay init" in body["error"] and body["lines"] == '[device.tv]\nids = ["10.0.0.5"]'
    assert refusal(bare, "records", "POST", name="a.lan", value="::1")[1]["lines"] == "::1 a.lan"


@unix_only
def test_a_link_stays_a_link_and_the_file_keeps_its_mode(relays, upstream, tmp_path):
    relay = home(relays, upstream)
    real = relay.settings.rename(tmp_path / "real.toml")
    relay.settings.symlink_to(real)
    real.chmod(0o640)
    inode = real.stat().st_ino
    relay.start().api("settings", "PATCH", safe_search=True)
    assert relay.settings.is_symlink() and real.stat().st_mode & 0o777 == 0o640
    assert "safe-search" in real.read_text() and real.stat().st_ino != inode


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.encode("utf-8-sig"),
        lambda text: "# 中文\n".encode("gbk") + text.encode(),
    ],
)
def test_files_keep_their_encoding_and_line_endings(relays, upstream, saved):
    relay = home(relays, upstream)
    settings = relay.settings.read_text()
    relay.settings.write_bytes(saved(settings))
    relay.table.write_bytes(saved(TABLE))
    relay.start().api("records", "POST", name="tv.lan", value="10.0.0.5")
    relay.api("groups", "PUT", name="kids", old_name="kids", strict=True)
    assert relay.table.read_bytes() == saved(TABLE + "10.0.0.5 tv.lan\n")
    assert relay.settings.read_bytes() == saved(settings + "strict = true\n")


def test_a_record_that_shares_its_line_leaves_the_others_and_the_comment(relay):
    relay.api("records", "DELETE", name="nas.home.arpa", value="192.168.1.10")
    assert relay.table.read_text() == TABLE.replace(" nas.home.arpa", "")
    relay.api("records", "POST", name="Bücher.lan", type="txt", value='a "b" # é')
    assert data(relay.ask("xn--bcher-kva.lan", "TXT")) == [r'"a \"b\" # \195\169"']
    relay.api("records", "DELETE", **relay.api("records", name="xn--")["records"][0])
    assert relay.table.read_text() == TABLE.replace(" nas.home.arpa", "")


@linux_only
def test_rules_and_groups_follow_a_new_name_and_its_undoing(relay):
    relay.api("rules", "POST", action="block", name="a.example", client="tablet")
    relay.api("rules", "POST", action="block", name="b.example", group="kids")
    for route, method, values in [
        ("groups", "PUT", {"name": "children", "old_name": "kids"}),
        ("devices", "PUT", {"name": "Ann's iPad", "old_name": "tablet"}),
        ("revert", "POST", {}),
    ]:
        relay.api(route, method, **values)
        assert all(relay.blocks(name, source=TABLET) for name in ("a.example", "b.example"))
        assert len(relay.api("rules")["rules"]) == 2


def test_hits_outlast_a_restart_and_say_what_no_other_list_blocks(relay):
    def hits():
        found = [one["status"] for one in relay.api("lists")["lists"]]
        return [(one["total_hits"], one["unique_hits"]) for one in found]

    with website({"/": page(b"ads.example.com\nnew.example\n")}) as site:
        relay.api("lists", "POST", source=f"http://127.0.0.1:{site.server_port}/")
        wait_for(lambda: relay.blocks("new.example"))
    for name in ["ads.example.com"] * 3 + ["player.example"] * 2:
        relay.ask(name)
    assert hits() == [(5, 2), (4, 1)]
    if os.name == "posix":  # on Windows, the tests can only kill it
        relay.stop()
        relay.start().ask("player.example")
        assert hits() == [(6, 3), (4, 1)]


def test_a_backup_has_the_files_that_the_settings_name_and_no_other(relay):
    backup = zipfile.ZipFile(io.BytesIO(relay.http("/api/backup").content))
    assert set(backup.namelist()) == {"backup.json", "dnsrelay.toml", "dnsrelay.txt", "ads.txt"}
    assert b"# no ads, please" in backup.read("dnsrelay.toml")


@pytest.mark.parametrize(
    ("key", "kind", "given", "written", "mistake", "cause"),
    [
        ("cache-size", "number", 0, "0", "1e3", "not a whole number"),
        ("max-ttl", "duration", " 10m", '"10m"', "10 parsecs", "not a length of time"),
        ("balance", "choice", "One", '"one"', "two", "not rotate, one or off"),
    ],
)
def test_each_kind_of_setting_can_be_changed_and_cleared(
    relays, upstream, key, kind, given, written, mistake, cause
):
    relay = with_editable(home(relays, upstream), key).start()
    name, before = key.replace("-", "_"), relay.settings.read_text()
    assert {one["name"]: one["kind"] for one in relay.api("settings")["fields"]}[name] == kind

    relay.api("settings", "PATCH", **{name: given})
    for wrong, message in [(mistake, cause), (True, "'True' is not"), ([1], "text or a number")]:
        status, body = refusal(relay, "settings", "PATCH", **{name: wrong})
        assert status == 400 and message in str(body)
    assert f"{key} = {written}\n" in relay.settings.read_text()
    shown = relay.api("settings")
    assert shown["values"][name] == written.strip('"') and not shown["unapplied"]

    relay.api("settings", "PATCH", **{name: ""}, was=shown["values"])
    assert relay.settings.read_text() == before and relay.api("settings")["values"][name] == ""


def test_saving_a_setting_while_the_table_is_missing_keeps_the_table(relay):
    relay.table.unlink()
    relay.api("settings", "PATCH", safe_search=True)
    assert data(relay.ask("nas.home.arpa")) == ["192.168.1.10"]
    relay.table.write_text("10.0.0.5 tv.lan\n")
    wait_for(lambda: data(relay.ask("tv.lan")) == ["10.0.0.5"])


def test_a_reload_while_the_table_is_missing_keeps_it_and_reports_that(relay):
    relay.table.unlink()
    relay.api("reload", "POST")
    assert data(relay.ask("nas.home.arpa")) == ["192.168.1.10"]
    (problem,) = relay.api("status")["problems"]
    assert "dnsrelay.txt" in problem["cause"]
