"""A download that loses most of a long list does not replace it unnoticed."""

import shlex
import threading

import pytest
import pytest_twisted
from twisted.internet.defer import execute
from twisted.internet.task import Clock

from dnsrelay.lists.compiling.indexstore import file_name
from dnsrelay.problems import ProblemKind
from dnsrelay.storage import files
from support.home import refusal
from support.machine import wait_for
from support.process import run
from support.website import long_list, page, website

DAY = 86400
PLAIN_ERROR_PAGES = [
    b"Service Unavailable\nPlease try again later.\nstatus.example.com\n",
    b"Traceback (most recent call last):\n" + b'File "app.py", line 3\ndb.connect()\n' * 70,
    b"502\n<html><style>\n" + b"".join(b"div.x%d\n{ color: red }\n" % n for n in range(60)),
]
ERROR_PAGES = [
    *PLAIN_ERROR_PAGES,
    b"Wartungsarbeiten\nBitte besuchen Sie\nwww.example.de\n",
    b"Warning: connect(): refused in list.php on line 3\n<!DOCTYPE html>\n<h1>\nError\n</h1>\n",
    b"Not Found\nlists.example.org\n",
    b"# rate limit exceeded\n",
]


@pytest.fixture
def site():
    with website({"/": page(long_list(1000), 200, 'ETag: "long"')}) as server:
        yield server


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def restart_and_fetch(subscribe, site, clock):
    async def restart_and_fetch(response):
        site.pages["/"] = response
        subscription = subscribe(clock)
        await subscription.refresh(execute)
        return subscription

    return restart_and_fetch


def state(subscription):
    """Return the number of rules in use, and the kinds of the list's problems."""
    return subscription.index.report.rules, [problem.kind for problem in subscription.problems()]


@pytest.mark.parametrize(
    "before, after, held",
    [(1000, 499, True), (1000, 500, False), (100, 1, True), (99, 1, False), (1000, 5000, False)],
)
@pytest_twisted.ensureDeferred
async def test_only_the_loss_of_most_of_a_long_list_is_held_back(
    restart_and_fetch, subscribe, before, after, held
):
    await restart_and_fetch(page(long_list(before)))
    subscription = await restart_and_fetch(page(long_list(after)))
    expected = (before, [ProblemKind.HELD_BACK]) if held else (after, [])
    assert state(subscription) == state(subscribe()) == expected


@pytest_twisted.ensureDeferred
async def test_it_is_used_after_a_day_across_restarts(restart_and_fetch, subscribe, clock):
    await restart_and_fetch(page(long_list(1000)))
    await restart_and_fetch(page(long_list(200)))
    clock.advance(DAY - 1)
    subscription = await restart_and_fetch(page(long_list(210)))  # the list is still maintained
    assert state(subscription) == (1000, [ProblemKind.HELD_BACK])
    assert "210 rules in place of 1,000" in subscription.problem
    clock.advance(15)
    assert subscription.changed()
    assert "stayed that way for a day" in (await subscription.refresh(execute))[-1]
    assert state(subscription) == state(subscribe()) == (210, [])


@pytest.mark.parametrize("between", [page(long_list(1000)), page(b"", 304), page(long_list(20))])
@pytest_twisted.ensureDeferred
async def test_the_day_begins_again_after_another_download(restart_and_fetch, clock, between):
    await restart_and_fetch(page(long_list(1000), 200, 'ETag: "long"'))
    for response in (page(long_list(200)), between, page(long_list(200))):
        subscription = await restart_and_fetch(response)
        clock.advance(DAY * 0.6)
    assert state(subscription) == (1000, [ProblemKind.HELD_BACK])


@pytest_twisted.ensureDeferred
async def test_a_day_without_a_download_does_not_count(restart_and_fetch, clock):
    await restart_and_fetch(page(long_list(1000)))
    await restart_and_fetch(page(long_list(200)))
    clock.advance(2 * DAY)
    assert state(await restart_and_fetch(page(b"", 503))) == (
        1000,
        [ProblemKind.LIST, ProblemKind.HELD_BACK],
    )
    assert state(await restart_and_fetch(page(long_list(900)))) == (900, [])


@pytest.mark.parametrize("rules", [20, 1000])
@pytest.mark.parametrize("body", ERROR_PAGES)
@pytest_twisted.ensureDeferred
async def test_an_error_page_is_not_used_however_long_it_lasts(
    restart_and_fetch, clock, body, rules
):
    await restart_and_fetch(page(long_list(rules)))
    await restart_and_fetch(page(body))
    clock.advance(3 * DAY)
    subscription = await restart_and_fetch(page(body))
    assert subscription.index.report.rules == rules and subscription.problems()


@pytest.mark.parametrize("body", PLAIN_ERROR_PAGES)
@pytest_twisted.ensureDeferred
async def test_an_error_page_is_not_taken_for_the_first_copy(restart_and_fetch, body):
    subscription = await restart_and_fetch(page(body))
    assert subscription.index is None and "not a list" in subscription.problem


@pytest_twisted.ensureDeferred
async def test_an_error_page_does_not_displace_the_short_list(restart_and_fetch, clock):
    await restart_and_fetch(page(long_list(1000)))
    await restart_and_fetch(page(long_list(200)))
    clock.advance(DAY)
    subscription = await restart_and_fetch(page(PLAIN_ERROR_PAGES[0]))
    assert state(subscription) == (1000, [ProblemKind.LIST, ProblemKind.HELD_BACK])
    assert subscription.held_back.rules == 200
    assert state(await restart_and_fetch(page(long_list(200)))) == (200, [])


@pytest_twisted.ensureDeferred
async def test_losses_in_steps_add_up_until_they_are_accepted(restart_and_fetch, clock):
    for rules in (1000, 800, 600, 400):
        subscription = await restart_and_fetch(page(long_list(rules)))
        clock.advance(DAY)
    assert state(subscription) == (600, [ProblemKind.HELD_BACK])
    assert "400 rules in place of 600, and the list had 1,000" in subscription.problem
    for rules in (400, 300):
        assert state(await restart_and_fetch(page(long_list(rules)))) == (rules, [])


@pytest_twisted.ensureDeferred
async def test_a_slow_decline_is_not_held_back(restart_and_fetch, clock):
    for rules in (1000, 700, 490, 340):
        assert state(await restart_and_fetch(page(long_list(rules)))) == (rules, [])
        clock.advance(8 * DAY)


@pytest_twisted.ensureDeferred
async def test_a_list_that_keeps_shrinking_has_not_stayed_that_way(restart_and_fetch, clock):
    for rules in (1000, 400, 210, 110, 60):
        subscription = await restart_and_fetch(page(long_list(rules)))
        clock.advance(DAY * 0.4)
    assert state(subscription) == (1000, [ProblemKind.HELD_BACK])


@pytest_twisted.ensureDeferred
async def test_a_copy_stored_by_an_earlier_release_is_guarded_too(
    restart_and_fetch, site, tmp_path
):
    path = tmp_path / f"{file_name(f'http://127.0.0.1:{site.server_port}/')}.list"
    files.write(path, "list", 1, {"validators": {}, "time": 0}, long_list(1000))
    assert state(await restart_and_fetch(page(long_list(3)))) == (1000, [ProblemKind.HELD_BACK])


@pytest.fixture
def relay(relays, site, write):
    settings = f'blacklist = {{ source = "http://127.0.0.1:{site.server_port}/", name = "Ads" }}'
    relay = relays("--config", write("r.toml", settings))
    wait_for(lambda: relay.blocks("ad999.example.org"))
    site.pages["/"] = page(long_list(3))
    return relay


def test_the_commands_report_it_and_accept_it_after_a_restart(relay, site):
    cure = 'dnsrelay reload --accept "Ads"'
    assert cure in relay.run("reload").stdout and cure in relay.log
    relay.stop()
    site.pages["/"] = page(b"", 503)
    assert relay.start().blocks("ad999.example.org")
    assert cure in relay.run("status").stdout

    assert relay.run("reload", "--accept", "Ads").stdout == "Accepted. Ads now has 3 rules.\n"
    assert relay.blocks("ad2.example.org") and not relay.blocks("ad999.example.org")
    assert "held back" not in relay.run("status").stdout
    for name, complaint in [("Ads", "no download of Ads is held back"), ("Adz", "no list of")]:
        done = relay.run("reload", "--accept", name)
        assert done.returncode and complaint in done.stderr


def test_the_api_accepts_the_download_that_it_showed(relay, site):
    assert refusal(relay, "refresh", "POST", name="Ads", accept=True)[0] == 409
    status = relay.api("refresh", "POST", name="Ads")["status"]
    assert (status["rules"], status["held_back"]) == (1000, {"rules": 3})
    site.pages["/"] = page(long_list(1))
    assert refusal(relay, "refresh", "POST", name="Ads", accept=True, rules=4)[0] == 409
    status = relay.api("refresh", "POST", name="Ads", accept=True)["status"]
    assert (status["rules"], status["held_back"], status["problem"]) == (3, None, "")


def test_an_accept_that_a_fetch_overtakes_does_not_claim_success(relay, site):
    relay.api("refresh", "POST", name="Ads")
    fetching, go_on = threading.Event(), threading.Event()

    class Slow(dict):
        def __getitem__(self, path):
            fetching.set()
            go_on.wait(20)
            return page(long_list(900))

    site.pages = Slow()
    relay.api("reload", "POST")
    assert fetching.wait(20)
    threading.Timer(1, go_on.set).start()
    assert refusal(relay, "refresh", "POST", name="Ads", accept=True)[0] == 409
    wait_for(lambda: relay.api("status")["lists"][0]["rules"] == 900)


def test_check_refuses_an_error_page_as_the_relay_does(site, upstream):
    site.pages["/"] = page(PLAIN_ERROR_PAGES[0])
    url = f"http://127.0.0.1:{site.server_port}/"
    done = run("check", "--upstream", upstream.spec, "--blacklist", url)
    assert done.returncode == 1 and "an error page" in done.stdout


@pytest.mark.parametrize("name", ["My ads", 'Kid\'s "$HOME" `id`'])
@pytest_twisted.ensureDeferred
async def test_the_cure_can_be_pasted_into_a_shell(restart_and_fetch, name):
    await restart_and_fetch(page(long_list(1000)))
    subscription = await restart_and_fetch(page(long_list(3)))
    subscription.name = name
    assert shlex.split(subscription.problems()[0].cure.partition("--accept")[2]) == [name]


@pytest.mark.parametrize(
    "body",
    [
        b"[Adblock Plus 2.0]\nexample.com##.error\na.org##div[id='error']\n##.ad\n||a.org^\n",
        b"||x.org/log?type=error\n||y.org/a.js\n||z.org/b.js\n||a.org^\n",
        b"zip # error prone\nmov # forbidden at work\na.org\n",
    ],
)
@pytest_twisted.ensureDeferred
async def test_a_word_in_a_filter_or_a_comment_makes_no_error_page(restart_and_fetch, body):
    subscription = await restart_and_fetch(page(body))
    assert not subscription.problems() and subscription.index.report.rules


@pytest_twisted.ensureDeferred
async def test_setting_the_clock_forward_does_not_end_the_hold(
    restart_and_fetch, subscribe, site, clock
):
    await restart_and_fetch(page(long_list(1000)))
    site.pages["/"] = page(long_list(200))
    subscription = subscribe(clock, monotonic=Clock())
    await subscription.refresh(execute)
    clock.advance(3 * DAY)
    await subscription.refresh(execute)
    assert state(subscription) == (1000, [ProblemKind.HELD_BACK])
    assert state(await restart_and_fetch(page(long_list(200)))) == (1000, [ProblemKind.HELD_BACK])
    clock.advance(DAY)
    assert state(await restart_and_fetch(page(long_list(200)))) == (200, [])
