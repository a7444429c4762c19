"""The log, `status`, `doctor`, the metrics and the dashboard show the same problems."""

import json
import shutil
from types import SimpleNamespace

from playwright.sync_api import expect

from dnsrelay.problems import Problem, ProblemKind, Problems
from dnsrelay.storage.health import check_folder
from support.browser import chromium_page
from support.home import home
from support.machine import unix_only, wait_for


def test_every_place_shows_a_problem_until_it_is_cured(relays, upstream):
    relay = home(relays, upstream).start()
    good = relay.settings.read_text()
    relay.settings.write_text("cache-size = <b>many</b>\n" + good)
    assert relay.run("reload").returncode
    (problem,) = relay.json("status")["problems"]
    texts = [problem[key] for key in ("cause", "effect", "cure")]
    printed = " ".join(relay.run("status").stdout.split())
    assert all(text in printed and text in relay.log for text in texts)
    assert b'dnsrelay_problems{kind="settings"} 1.0' in relay.http("/metrics").content
    doctor = relay.run("doctor", "--json")
    assert doctor.returncode == 1
    assert [one["kind"] for one in json.loads(doctor.stdout)["problems"]] == ["settings"]
    with chromium_page() as page:
        page.goto(relay.json("web")["url"])
        for text in texts:
            expect(page.locator("body")).to_contain_text(text)
        relay.settings.write_text(good)
        assert relay.run("reload").returncode == 0
        expect(page.locator("body")).not_to_contain_text(texts[0], timeout=15_000)
    assert relay.json("status")["problems"] == []


def test_a_server_that_was_never_asked_is_untested(relays, servers):
    relay = relays("--fallback", servers().spec)
    relay.ask("www.example.org")
    status = relay.json("status")
    assert [one["state"] for one in status["upstreams"]] == ["up", "untested"]
    assert "untested" in relay.run("status").stdout


@unix_only
def test_a_state_folder_that_goes_away_is_a_problem(relays):
    relay = relays()
    info = relay.info()
    relay.info = lambda: info
    shutil.rmtree(relay.state)
    wait_for(lambda: "state" in [one["kind"] for one in relay.api("status")["problems"]])


def test_a_full_disk_is_a_problem(tmp_path, monkeypatch):
    assert check_folder(tmp_path) is None
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=4096))
    assert "is full" in check_folder(tmp_path).cause


def test_a_problem_is_logged_when_it_begins_and_when_its_cause_changes(logged):
    problems, first = (
        Problems(),
        Problem(ProblemKind.LIST, "ads", "It is gone.", "Effect.", "Cure."),
    )
    for problem in (first, first, first._replace(cause="It is empty.")):
        problems.report(problem)
    assert logged == ["It is gone. Effect. Cure.", "It is empty. Effect. Cure."]
    assert problems.clear(ProblemKind.LIST, "ads") and not problems
