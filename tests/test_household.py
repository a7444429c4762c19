"""The settings of docs/household.md, in a real relay."""

import re
import shlex
import time
from pathlib import Path

import dns.edns
import pytest

from support.machine import linux_only, wait_for
from support.messages import SOA, data, response, status
from support.peers import ordinary
from support.process import run

pytestmark = linux_only  # elsewhere, 127.0.0.1 is the only address on loopback

PAGE = Path(__file__).parent.parent / "docs/household.md"
TABLET, LAPTOP, GUEST = "127.0.1.21", "127.0.1.30", "127.0.1.99"


def lease(address, name):
    return f"{int(time.time()) + 3600} 02:00:00:00:01:{address[-2:]} {address} {name} *\n"


@pytest.fixture
def home(relays):
    """Not started yet. Its network is on loopback, its lists are files, and it is not bedtime."""
    relay = relays("--interface", "127.0.0.1", start=False)
    settings = re.search(r"```toml\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)[1]
    settings = settings.replace("192.168.1.", "127.0.1.").replace("/var/lib/misc/", "")
    settings = re.sub(r"catalog:(?!everything)([\w-]+)", r"\1.txt", settings)
    settings = settings.replace("sun-thu 21:00-07:00", not_today())
    files = {
        "dnsrelay.toml": settings,
        "dnsrelay.txt": "10.0.0.10 nas.home.arpa",
        "hagezi-light.txt": "ads.example\nplayer.example",
        "games.txt": "games.example\nmask.icloud.com",
        "dnsmasq.leases": lease(GUEST, "Guest-Phone"),
    }
    for name, text in files.items():
        (relay.folder / name).write_text(text)
    return relay


def not_today():
    return time.strftime("%a", time.localtime(time.time() + 3 * 86400))


def edit(relay, old, new):
    path = relay.folder / "dnsrelay.toml"
    path.write_text(path.read_text().replace(old, new))


def blocked_for(relay, name):
    return [who for who in (TABLET, LAPTOP, GUEST) if relay.blocks(name, source=who)]


def test_each_device_gets_its_own_rules(home):
    home.start()
    assert blocked_for(home, "ads.example") == [TABLET, GUEST]
    assert blocked_for(home, "games.example") == [TABLET]
    assert "kids is strict" in home.run("pause").stdout
    assert blocked_for(home, "ads.example") == []
    assert blocked_for(home, "games.example") == [TABLET]


def test_bedtime(home):
    home.start()
    assert blocked_for(home, "news.example") == []
    assert re.search(r"bedtime +off", home.run("status").stdout)
    edit(home, not_today(), "daily")
    home.json("reload")
    assert blocked_for(home, "news.example") == [TABLET]
    assert re.search(r"bedtime +on +daily", home.run("status").stdout)


def test_safe_search(home):
    home.start()
    for name, host in {
        "www.google.com": "forcesafesearch.google.com.",
        "www.google.co.uk": "forcesafesearch.google.com.",
        "www.google.de": "forcesafesearch.google.com.",
        "m.youtube.com": "restrict.youtube.com.",
        "www.bing.com": "strict.bing.com.",
        "duckduckgo.com": "safe.duckduckgo.com.",
    }.items():
        assert data(home.ask(name, source=TABLET)) == [host, "198.51.100.7"]
        assert data(home.ask(name, "HTTPS", source=TABLET)) == [host]
        assert data(home.ask(name, source=LAPTOP)) == ["198.51.100.7"]
    assert data(home.ask("mail.google.com", source=TABLET)) == ["198.51.100.7"]
    assert data(home.ask("duckduckgo.com", "MX", source=TABLET)) == []


def test_private_relay_is_denied_in_any_block_mode(home):
    home.flags += ["--block-mode", "null"]
    home.start()
    assert data(home.ask("games.example", source=TABLET)) == ["0.0.0.0"]
    assert blocked_for(home, "mask.icloud.com") == [TABLET]


def test_leases_answer_and_are_followed_but_never_shadow_the_table(home):
    home.start()
    assert data(home.ask("guest-phone.home.arpa")) == [GUEST]
    assert data(home.ask("99.1.0.127.in-addr.arpa", "PTR")) == ["guest-phone.home.arpa."]
    leases = lease("10.0.0.11", "nas") + lease("10.0.0.12", "wpad") + lease("10.0.0.13", "tv")
    (home.folder / "dnsmasq.leases").write_text(leases)
    wait_for(lambda: data(home.ask("tv.home.arpa")) == ["10.0.0.13"])
    assert data(home.ask("nas.home.arpa")) == ["10.0.0.10"]
    for left_to_the_router in ("wpad.home.arpa", "guest-phone.home.arpa"):
        assert data(home.ask(left_to_the_router)) == ["198.51.100.7"]


def test_a_lease_never_shadows_a_public_name(home, upstream):
    home.flags += ["--domain", "example.org"]
    home.start()
    assert data(home.ask("guest-phone.example.org")) == ["198.51.100.7"]
    upstream.behave = lambda question: response(question, authority=[SOA], rcode="NXDOMAIN")
    home.json("flush")
    assert data(home.ask("guest-phone.example.org")) == [GUEST]


def test_names_show_everywhere_and_history_stays_with_the_device(home):
    home.start().ask("first.example", source=GUEST)
    home.says("device=guest-phone")
    home.json("block", "news.example", "--client", "guest-phone")
    moved = lease(GUEST, "Guest-Phone").replace(GUEST, "127.0.1.98")
    (home.folder / "dnsmasq.leases").write_text(moved + lease(GUEST, "tv").replace(":99", ":77"))
    wait_for(lambda: data(home.ask("tv.home.arpa")) == [GUEST])
    assert home.blocks("news.example", source="127.0.1.98")
    assert not home.blocks("news.example", source=GUEST)
    rows = home.api("queries", client="guest-phone")["queries"]
    assert [row["name"] for row in rows] == ["news.example", "first.example"]
    assert "guest-phone" in [one["device"] for one in home.api("overview")["top_clients"]]
    listed = home.run("devices").stdout
    assert re.search(r"guest-phone .* 127.0.1.98 +- +2 +1 +\d+ s ago", listed)
    assert re.search(r"tablet .* kids, bedtime +0 +0 +never", listed)


def test_the_router_names_a_device(home, servers):
    router = servers()
    router.behave = lambda question: response(question, "@ 60 PTR Console.lan.")
    home.flags += ["--forward", f"1.0.127.in-addr.arpa={router.spec}"]
    home.start()
    wait_for(lambda: home.ask("a.example", source="127.0.1.50") and "device=console" in home.log)
    assert router.count("50.1.0.127.in-addr.arpa") == 1


def test_why_finds_the_device_and_its_command_mends_the_site(home):
    home.start()
    home.ask("www.shop.example", source=TABLET)
    home.ask("cdn.player.example", source=TABLET)
    home.ask("ads.example", source=GUEST)
    said = home.run("why", "https://shop.example/cart").stdout
    assert "For tablet (127.0.1.21)" in said and "ads.example" not in said
    home.json(*shlex.split(re.search(r"this device: dnsrelay (.*)", said)[1]))
    assert blocked_for(home, "cdn.player.example") == [GUEST]


def test_why_says_that_a_site_is_blocked_for_the_child(home):
    home.start().ask("games.example", source=TABLET)
    assert re.search(
        r"For tablet .* games.example is blocked", home.run("why", "games.example").stdout
    )


def filtered(question):
    message = ordinary(question)
    message.use_edns(options=[dns.edns.EDEOption(17)])
    return message


@pytest.mark.parametrize("behave", [filtered, lambda asked: response(asked, "@ 60 A 0.0.0.0")])
def test_why_notices_when_the_upstream_blocks(relays, upstream, behave):
    relay = relays()
    assert not relay.api("why", name="a.example")["upstream_blocks"]
    upstream.behave = behave
    assert "is blocked by the upstream" in relay.run("why", "b.example").stdout


def test_a_released_relay_never_sees_a_device_s_rule_in_redis(home, relays, redis):
    with redis.running():
        home.flags += ["--redis", redis.url]
        other = relays("--redis", redis.url)
        home.start().json("block", "a.example", "--client", "tablet")
        home.json("block", "b.example", "--client", "02:00:00:00:00:21")
        home.json("block", "c.example", "--client", GUEST)
        wait_for(lambda: len(other.api("rules")["rules"]) == 3)
        (shared,) = redis.call("SMEMBERS", "dnsrelay:1:orders")
        assert "c.example" in shared
        assert status(other.ask("a.example")) == "NOERROR"


@pytest.mark.parametrize(
    "old, new, said",
    [
        ('"127.0.1.30"', '"127.0.1.21"', "is tablet's too"),
        ('"02:00:00:00:00:21"', '"02:00:00:00:21"', "is not a MAC or an address"),
        ("strict", "strikt", "did you mean strict?"),
    ],
)
def test_mistakes_are_named(home, old, new, said):
    edit(home, old, new)
    done = run("check", "--upstream", "127.0.0.1:9", cwd=home.folder)
    assert done.returncode == 1 and said in done.stdout + done.stderr


def test_a_rule_for_a_name_from_the_router_is_taken_right_after_a_restart(home, servers):
    router = servers()
    router.behave = lambda question: response(question, "@ 60 PTR Console.lan.")
    home.flags += ["--forward", f"1.0.127.in-addr.arpa={router.spec}"]
    home.start()
    wait_for(lambda: home.ask("a.example", source="127.0.1.50") and "device=console" in home.log)
    home.stop()
    edit(home, "\nleases =", "\n# leases =")  # with them, any name may be that of an ended lease
    done = home.start().run("block", "b.example", "--client", "console")
    assert done.returncode == 0, done.stderr
    wait_for(lambda: home.blocks("b.example", source="127.0.1.50"))
