"""`dnsrelay doctor` and the test of one server, with a relay that runs."""

import datetime
import json
import signal
import subprocess
import sys
import time

import dns.query
import dns.rdatatype
import pytest

from support.machine import unix_only, unused_port, wait_for
from support.messages import response
from support.peers import ordinary, server_context
from support.website import page, website


def doctor(relay, *words):
    wait_for((relay.state / "relay.json").exists)
    assert relay.process.poll() is None  # with no relay, doctor would ask the real resolver
    done = relay.run("doctor", "--json", *words)
    result = json.loads(done.stdout)
    assert (done.returncode, done.stderr) == (int(bool(result["problems"])), "")
    return result


def states(result, topic):
    return {c["subject"]: c["state"] for c in result["checks"] if c["topic"] == topic}


def causes(result):
    return [problem["cause"] for problem in result["problems"]]


def health(relay):
    return {upstream["name"]: upstream["up"] for upstream in relay.api("status")["upstreams"]}


def test_a_healthy_relay_is_asked_on_every_listener_and_keeps_no_trace(relays, certificates):
    encrypted = ["--tls-port", unused_port(), "--https-port", unused_port()]
    relay = relays(*encrypted, "--cert", certificates.pem("dns.example"), "-i", "127.0.0.1")
    result = doctor(relay)
    assert result["ok"] and list(states(result, "listener").values()) == ["ok"] * 4
    assert relay.api("queries")["queries"] == [] and relay.api("status")["cache"]["entries"] == 0
    assert relay.run("doctor").stdout.endswith("Found no problem.\n")


def test_with_a_running_relay_the_command_imports_no_twisted(relays):
    code = "from dnsrelay.cli.main import main, sys; sys.exit(main() or 'twisted' in sys.modules)"
    line = [sys.executable, "-c", code, "doctor", "--state-dir", relays().state]
    assert subprocess.run(line, capture_output=True, timeout=60).returncode == 0


def test_an_expired_certificate_of_the_relays_own(relays, certificates):
    pem = certificates.pem("dns.example", not_after=datetime.datetime(2020, 1, 2))
    result = doctor(relays("--tls-port", unused_port(), "--cert", pem, "-i", "127.0.0.1"))
    (cause,) = causes(result)
    assert "expired on 2020-01-02" in cause and "problem" in states(result, "listener").values()


def test_a_relay_that_refuses_its_own_machine_is_no_problem(relays):
    result = doctor(relays("--allow-client", "192.168.7.0/24"))
    assert result["ok"] and set(states(result, "listener").values()) == {"note"}


def test_each_way_in_which_a_server_fails(relays, servers, upstream, certificates):
    silent, refusing, referring, stale, looping = (servers() for _ in range(5))
    misnamed = servers(server_context(certificates.pem("other.example")))
    silent.behave = lambda q: None
    refusing.behave = lambda q: response(q, rcode="REFUSED")
    referring.behave = lambda q: response(q, authority=[". 60 NS a.example."])
    stale.behave = lambda q: (
        ordinary(q) if len(q.question[0].name) == 1 else response(q, rcode="SERVFAIL")
    )
    looping.behave = lambda q: dns.query.udp(q, "127.0.0.1", 5, relay.port)
    expected = {
        silent.spec: ("no answer", "firewall"),
        refusing.spec: ("REFUSED", "Allow this machine"),
        referring.spec: ("not a resolver", "Use a recursive resolver"),
        stale.spec: ("SERVFAIL", "own connection"),
        looping.spec: ("back to this relay", "Stop that server"),
        f"tls://{misnamed.spec}": ("certificate is not for", "after a #"),
    }
    flags = [word for spec in expected for word in ("--fallback", spec)]
    relay = relays(*flags, "--ca-file", certificates.ca_file)
    problems = doctor(relay)["problems"]
    assert [problem["subject"] for problem in problems] == list(expected)  # each of them once
    for problem, (cause, cure) in zip(problems, expected.values(), strict=True):
        assert cause in problem["cause"] and cure in problem["cure"]
    assert problems == relay.api("status")["problems"]
    assert health(relay) == {upstream.spec: True} | dict.fromkeys(expected, False)
    assert relay.api("queries")["queries"] == []


def test_status_agrees_afterwards_and_the_fallback_follows(relays, servers, upstream):
    relay = relays("--fallback", servers().spec)
    relay.ask("", "SOA")  # now in the cache
    upstream.behave = lambda q: response(q, rcode="REFUSED")
    assert not doctor(relay)["ok"] and not health(relay)[upstream.spec]
    assert relay.api("status")["fallback"]["in_use"]
    upstream.behave = ordinary
    assert doctor(relay)["ok"] and health(relay)[upstream.spec]
    assert not relay.api("status")["fallback"]["in_use"]


def test_a_server_that_refuses_only_soa_queries_works(relays, servers, upstream):
    upstream.behave = lambda q: (
        response(q, rcode="REFUSED") if q.question[0].rdtype == dns.rdatatype.SOA else ordinary(q)
    )
    relay = relays("--fallback", servers().spec)
    assert doctor(relay)["ok"] and not relay.api("status")["fallback"]["in_use"]
    assert upstream.heard[0].name.count(".") == 1  # under no domain that anyone could register


def test_what_doctor_found_stays_until_it_is_cured(relays, servers):
    offline, looping, mended = servers(), servers(), servers()
    offline.behave = lambda q: ordinary(q) if len(q.question[0].name) == 1 else None
    looping.behave = lambda q: dns.query.udp(q, "127.0.0.1", 5, relay.port)
    mended.behave = lambda q: response(q, rcode="REFUSED")
    relay = relays(*(f"--fallback={one.spec}" for one in (offline, looping, mended)))
    found = causes(doctor(relay))
    mended.behave = ordinary
    wait_for(lambda: health(relay)[mended.spec], 30)  # so all three have been asked again
    assert causes(relay.api("status")) == found[:2]
    offline.behave = looping.behave = ordinary
    wait_for(lambda: all(health(relay).values()), 30)


def test_a_server_that_refuses_one_of_its_zones_is_not_down(relays, servers):
    office = servers()
    office.behave = lambda q: (
        ordinary(q) if str(q.question[0].name) == "a.example." else response(q, rcode="REFUSED")
    )
    relay = relays(*(f"--forward={zone}.example={office.spec}" for zone in "ab"))
    (cause,) = causes(doctor(relay))
    assert "zone b.example" in cause and health(relay)[office.spec]


def test_lists_are_read_and_fetched_now(relays, write):
    table, file = write("table.txt", "10.0.0.1 nas.example"), write("ads.txt", "ads.example")
    with website({"/list": page(b"track.example\n")}) as site:
        url = f"http://127.0.0.1:{site.server_port}/list"
        relay = relays("--hosts", table, "--blacklist", file, "--blacklist", url)
        wait_for(lambda: relay.blocks("track.example"))
        assert list(states(doctor(relay), "blacklist").values()) == ["ok", "ok"]
        site.pages["/list"] = page(status=404)
        table.unlink(), file.unlink()
        result = doctor(relay)
    assert list(states(result, "blacklist").values()) == ["problem", "problem"]
    assert states(result, "table") == {str(table): "problem"} and len(result["problems"]) == 3


def test_a_settings_file_that_would_stop_the_next_start(relays, write):
    relay = relays("--config", write("relay.toml", "quiet = true"))
    path = write("relay.toml", "quiet = ")
    (cause,) = causes(doctor(relay, "--config", path))
    assert "not valid TOML" in cause


def test_broken_settings_hide_no_other_problem_with_the_settings(relays, write):
    path = write("relay.toml", 'allow-client = "0.0.0.0/0"\ntrust-proxy = "127.0.0.9"')
    relay = relays("--config", path)
    doctor(relay)
    path.write_text("quiet = ")
    assert relay.run("reload").returncode == 1
    listed = relay.api("status")["problems"]
    assert len(listed) == 2 and doctor(relay)["problems"] == listed
    path.write_text("colour = 1")
    assert "colour" in causes(doctor(relay))[2]


@pytest.fixture
def signing(world, upstream):
    upstream.behave = world.answer
    return upstream


def test_an_upstream_that_strips_signatures(relays, servers, signing, world, write):
    stripping = servers()

    def strip(question):
        reply = world.answer(question)
        for section in reply.sections[1:]:
            section[:] = [rrset for rrset in section if rrset.rdtype != dns.rdatatype.RRSIG]
        return reply

    stripping.behave = strip
    anchor = ["--trust-anchor", write("anchor", world.ds["."])]
    result = doctor(relays("--dnssec", *anchor, "--fallback", stripping.spec))
    assert states(result, "DNSSEC") == {signing.spec: "ok", stripping.spec: "problem"}
    assert list(states(result, "clock").values()) == ["ok"]
    (cause,) = causes(result)
    assert "strips" in cause

    relay = relays(*anchor)
    assert relay.api("probe", "POST", upstream=stripping.spec)["problems"] == []
    assert relay.api("probe", "POST", upstream=signing.spec, dnssec=True)["problem"] == ""
    found = relay.api("probe", "POST", upstream=stripping.spec, dnssec=True)
    assert "strips" in found["problem"] and found["problems"][0]["kind"] == "dnssec"


def test_a_private_anchor_that_its_parent_denies_is_no_problem(relays, signing, world, write):
    private = world.ds["walked.org."].replace("walked.org.", "corp.hashed.org.")
    result = doctor(relays("--dnssec", "--trust-anchor", write("anchor", world.ds["."] + private)))
    checks = [check["state"] for check in result["checks"] if check["topic"] == "DNSSEC"]
    assert result["ok"] and checks == ["ok", "note"]


@pytest.mark.parametrize("zone", ["early.org.", "late.org."])
def test_an_anchors_signatures_that_are_out_of_date(relays, signing, world, write, zone):
    relay = relays("--trust-anchor", write("anchor", world.ds[zone]))
    found = relay.api("probe", "POST", upstream=signing.spec, dnssec=True)
    assert [one["kind"] for one in found["problems"]] == ["clock" if "early" in zone else "dnssec"]


def test_keys_that_do_not_fit_the_anchor(relays, signing):
    (cause,) = causes(doctor(relays("--dnssec")))  # with the real root's anchors
    assert "do not match the trust anchor" in cause


@pytest.mark.parametrize(("days", "words"), [((1, 9), "at least"), ((-9, -1), "expired")])
def test_signatures_show_a_wrong_clock(relays, upstream, days, words):
    begins, ends = (int(time.time()) + day * 86400 for day in days)
    signature = f"@ 60 RRSIG SOA 13 0 60 {ends} {begins} 1 . AAAA"
    upstream.behave = lambda q: response(q, "@ 60 SOA a. b. 1 2 3 4 5", signature)
    (problem,) = doctor(relays())["problems"]
    assert problem["kind"] == "clock" and words in problem["cause"]


def test_the_test_of_a_server_that_is_not_in_use(relays, servers):
    relay, other = relays(), servers()
    other.behave = lambda q: response(q, rcode="REFUSED")
    found = relay.api("probe", "POST", upstream=other.spec, zone="corp.example")
    assert (found["upstream"], found["problem"]) == (other.spec, "it says REFUSED")
    assert "corp.example" in found["problems"][0]["cause"]
    itself = relay.api("probe", "POST", upstream=f"127.0.0.1:{relay.port}")
    assert "back to this relay" in itself["problem"]
    assert relay.api("status")["problems"] == [] and "is down" not in relay.log


def test_with_web_off_it_says_so_and_asks_the_dns_port(relays):
    result = doctor(relays("--web", "off"))
    (cause,) = causes(result)
    assert "--web off" in cause and list(states(result, "listener").values()) == ["ok", "ok"]


@unix_only
def test_a_hung_relay(relays):
    relay = relays()
    relay.process.send_signal(signal.SIGSTOP)
    try:
        result = doctor(relay)
    finally:
        relay.process.send_signal(signal.SIGCONT)
    assert "hung" in result["problems"][0]["cure"]
    assert list(states(result, "listener").values()) == ["problem", "problem"]
