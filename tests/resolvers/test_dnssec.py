import subprocess
import sys

import dns.edns
import dns.flags
import dns.name
import pytest
from dns.rdatatype import DS, NSEC, NSEC3, RRSIG
from twisted.internet.defer import CancelledError, Deferred

from dnsrelay.wire import codes
from dnsrelay.wire.balance import Balance
from dnsrelay.wire.reply import Outcome, Reply
from support.bench import Bench
from support.machine import unix_only
from support.messages import SOA, errors, query, reply_to, request, response, status
from support.signed import ADDRESS, DAY, FORGED, ValidatingBench, forge, outcome, remove, strip

SECURE, INSECURE = f"secure {ADDRESS}", f"insecure {ADDRESS}"
CD = dns.flags.RD | dns.flags.CD


def test_each_client_gets_what_it_asked_for(world):
    bench = ValidatingBench(world)

    def seen(**options):
        reply = bench.ask("x.any.walked.org", **options)
        return outcome(reply), {rrset.rdtype for rrset in reply.answer + reply.authority}

    assert seen() == (SECURE, {1, RRSIG, NSEC})
    assert seen(want_dnssec=False) == (INSECURE, {1})
    assert seen(want_dnssec=False, flags=dns.flags.AD) == (SECURE, {1})
    assert all(r.dnssec_ok and r.flags & codes.CD for r in bench.upstream.asked)


def test_only_cd_gets_unchecked_data(world):
    def boast(reply):
        forge(reply)
        reply.flags |= dns.flags.AD

    bench = ValidatingBench(world)
    bench.alter = boast
    for _ in range(2):
        assert bench.outcome("shop.walked.org", flags=CD) == f"insecure {FORGED}"
        assert bench.outcome("shop.walked.org") == "bogus 6"
    assert bench.outcome("shop.open.org") == f"insecure {FORGED}"


def test_the_queries_that_it_costs(world):
    bench = ValidatingBench(world)
    costs = []
    for name in ["shop.walked", "post.walked", "post.walked", "shop.open", "post.open"]:
        bench.upstream.asked.clear()
        bench.ask(f"{name}.org")
        costs.append(len(bench.upstream.asked))
    assert costs == [6, 1, 0, 2, 1]


def test_a_failure_is_remembered_briefly(world):
    bench = ValidatingBench(world)
    bench.alter = forge
    assert bench.outcome("shop.walked.org") == "bogus 6"
    bench.alter = lambda reply: None
    assert bench.outcome("shop.walked.org") == "bogus 6"
    bench.clock.advance(3)
    assert bench.outcome("shop.walked.org") == SECURE


def test_nothing_outlasts_its_signature(world):
    bench = ValidatingBench(world, min_ttl=3600)
    bench.date += 20 * DAY - 100
    for _ in range(2):
        assert {rrset.ttl for rrset in bench.ask("shop.walked.org").answer} == {99}
    bench.clock.advance(101)
    assert {rrset.ttl for rrset in bench.ask("shop.walked.org").answer} == {60}  # within the skew
    bench.clock.advance(DAY - 11)
    assert {rrset.ttl for rrset in bench.ask("shop.walked.org").answer} == {9}
    bench.clock.advance(10)
    assert bench.outcome("shop.walked.org") == "bogus 7"


@pytest.mark.parametrize(
    ("hours", "expected"),
    [(-49, "bogus 8"), (-38, SECURE), (20 * 24 + 14, SECURE), (20 * 24 + 25, "bogus 7")],
)
def test_a_clock_may_be_up_to_a_day_outside_the_signatures(world, monkeypatch, hours, expected):
    monkeypatch.setattr("dnsrelay.resolvers.validator.RELEASED", 0)
    bench = ValidatingBench(world)
    bench.date += hours * 3600
    assert bench.outcome("shop.walked.org") == expected


def test_a_stale_answer_bridges_missing_keys_without_ad(world):
    bench = ValidatingBench(world)
    assert bench.outcome("shop.walked.org") == SECURE
    bench.clock.advance(601)
    honest = bench.upstream.behave
    bench.upstream.behave = lambda request: (
        Reply.failure(request, "no answer", 22) if request.type == DS else honest(request)
    )
    reply = bench.ask("shop.walked.org")
    assert (outcome(reply), errors(reply)) == (INSECURE, [codes.EDE_STALE])
    assert bench.outcome("post.walked.org") == "bogus 5"


def test_a_machine_with_no_clock(world, logged):
    bench = ValidatingBench(world)
    bench.date = 0
    assert bench.outcome("shop.walked.org") == bench.outcome("shop.late.org") == INSECURE
    bench.alter = forge
    assert bench.outcome("post.walked.org") == "bogus 6"
    assert sum("The clock says 1970-01-01" in line for line in logged) == 1
    bench.date, bench.alter = world.made, lambda reply: None
    assert bench.outcome("shop.walked.org") == SECURE
    assert bench.outcome("shop.late.org") == "bogus 7"


def test_a_skipped_zone(world):
    bench = ValidatingBench(world, skipped=["late.org"])
    assert bench.outcome("shop.late.org") == INSECURE
    assert bench.outcome("shop.early.org") == "bogus 8"


@pytest.fixture
def validating(world, write, upstream):
    upstream.behave = world.answer
    return "--dnssec", "--trust-anchor", write("root.key", world.ds["."])


def ask(relay, name):
    return outcome(relay.ask(name, want_dnssec=True))


def test_people_are_told(relays, validating):
    relay = relays(*validating)
    for name in ["shop.walked.org", "shop.walked.org", "shop.open.org", "shop.late.org"]:
        relay.ask(name)
    relay.says(f"shop.walked.org A cached {ADDRESS} (secure)")
    relay.says(f"shop.open.org A relayed {ADDRESS} (insecure)")
    relay.says("failed SERVFAIL (the signature of late.org DNSKEY has expired) (bogus)")
    metrics = relay.http("/metrics").content.decode()
    for result, count in [("secure", 2), ("insecure", 1), ("bogus", 1)]:
        assert f'dnsrelay_dnssec_total{{result="{result}"}} {count}.0' in metrics
    assert relay.json("why", "shop.walked.org")["dnssec"] == "secure"
    words = relay.run("why", "shop.late.org").stdout
    assert "late.org DNSKEY has expired" in words
    assert "--dnssec-skip late.org" in words


def test_another_upstream_makes_up_for_one_that_strips(
    relays, validating, world, servers, upstream
):
    def stripped(question):
        reply = world.answer(question)
        strip(reply)
        return reply

    router = servers()
    router.behave = stripped
    upstreams = "--upstream", router.spec, "--upstream", upstream.spec
    relay = relays(*validating, *upstreams, "--upstream-order", "listed")
    assert ask(relay, "shop.walked.org") == ask(relay, "shop.hashed.org") == SECURE
    assert ask(relay, "shop.open.org") == INSECURE
    relay.says("strips DNSSEC")
    relay.run("reload")
    (problem,) = relay.api("status")["problems"]
    assert (problem["kind"], problem["severe"]) == ("dnssec", False)
    assert relay.log.count("strips DNSSEC") == 1
    assert f"{router.spec} strips" in relay.log


@unix_only
def test_a_saved_cache_does_not_get_round_the_settings(relays, validating):
    relay = relays(*validating, "--dnssec-skip", "late.org")
    assert ask(relay, "shop.late.org") == INSECURE
    relay.stop()
    relay.flags[relay.flags.index("late.org")] = "other.org"
    assert ask(relay.start(), "shop.late.org") == "bogus 7"


def test_without_the_flag_it_is_not_imported():
    check = "import sys, dnsrelay.service; print([m for m in sys.modules if 'dnssec.' in m + '.'])"
    assert subprocess.check_output([sys.executable, "-c", check], text=True).strip() == "[]"


def test_an_alias_that_comes_with_a_failure_is_not_followed(world):
    def fail_with_alias(request):
        reply = reply_to(request, "@ 60 CNAME shop.open.org.", rcode="SERVFAIL")
        reply.outcome = Outcome.FAILED
        return reply

    bench = ValidatingBench(world)
    bench.upstream.behave = fail_with_alias
    reply = bench.ask("shop.walked.org")
    assert (status(reply), reply.answer, len(bench.upstream.asked)) == ("SERVFAIL", [], 1)


def test_an_aliass_unproven_target_is_asked_for_anew(world):
    bench = ValidatingBench(world)
    unsigned = bench.replies["x.via.open.org", "A"] = world.lookup("x.via.open.org")
    remove(unsigned, RRSIG)
    forge(unsigned)
    assert bench.outcome("x.via.open.org") == INSECURE
    denial = bench.replies["gone.walked.org", "A"] = world.lookup("gone.walked.org")
    remove(denial, NSEC3)
    assert bench.outcome("gone.walked.org") == "secure NXDOMAIN"


def test_one_address_of_several_is_not_secure():
    bench = Bench(balance=Balance.ONE)
    proven = reply_to(request(), "@ 60 A 192.0.2.1", "@ 60 A 192.0.2.2")
    proven.wire = proven.wire[:2] + (proven.flags | codes.AD).to_bytes(2) + proven.wire[4:]
    bench.upstream.behave = lambda _: proven
    assert outcome(bench.ask(flags=dns.flags.AD)).startswith("insecure")


def test_a_routers_own_name_is_not_blamed_on_the_root(world):
    bench = ValidatingBench(world)
    bench.replies["nas.router", "A"] = response(query("nas.router"), f"@ 60 A {ADDRESS}")
    assert bench.outcome("nas.router") == "bogus 10"
    assert bench.dispatcher.resolve(request("nas.router")).result.broken_zone == "router"


def test_keys_that_were_asked_for_before_a_flush_are_not_kept(world):
    bench = ValidatingBench(world)
    honest, late = bench.upstream.behave, Deferred()
    bench.upstream.behave = lambda r: late if (r.name, r.type) == ("open.org", DS) else honest(r)
    sent = bench.send(query("shop.open.org").to_wire())
    held = bench.upstream.asked[-1]
    bench.validator.forget()
    bench.upstream.behave = honest
    honest(held).chainDeferred(late)
    bench.clock.advance(0)
    assert sent
    bench.ask("post.open.org")
    assert sum(asked.key == held.key for asked in bench.upstream.asked) == 2


def test_a_validation_is_dropped_when_its_last_query_is_cancelled(world):
    bench, dropped = ValidatingBench(world), []
    honest, late = bench.upstream.behave, Deferred(dropped.append)

    def rest(asked):
        return late if asked.type == DS else honest(asked)

    queries = [bench.validator.resolve(request("shop.walked.org"), rest) for _ in range(2)]
    bench.clock.advance(0)
    for asking in queries:
        assert not dropped
        asking.addErrback(lambda failure: failure.trap(CancelledError)).cancel()
    assert dropped and bench.outcome("shop.walked.org") == SECURE


def without_recursion(question):
    reply = response(question, rcode="NXDOMAIN")
    reply.flags &= ~dns.flags.RA
    return reply


def marked(question):
    reply = response(question)
    reply.use_edns(options=[dns.edns.EDEOption(15)])
    return reply


def nowhere(question):
    return response(question, *["@ 60 A 0.0.0.0"] * (question.question[0].rdtype == 1))


def denied(question):
    return response(question, authority=[SOA], rcode="NXDOMAIN")


def blocking(world, block, *zones):
    def behave(question):
        name = question.question[0].name
        is_blocked = any(name.is_subdomain(dns.name.from_text(zone)) for zone in zones)
        return block(question) if is_blocked else world.answer(question)

    return behave


@pytest.mark.parametrize("block", [without_recursion, marked, nowhere, denied])
def test_why_names_a_filtering_upstream(relays, validating, world, upstream, block):
    upstream.behave = blocking(world, block, "open.org", "hashed.org", "shop.walked.org")
    relay = relays(*validating)
    for name in ["shop.open.org", "shop.hashed.org", "shop.walked.org"]:
        why = relay.api("why", name=name)
        assert why["upstream_blocks"] and not why["skip_zone"]
    said = relay.run("why", "shop.open.org").stdout
    assert "is blocked by the upstream" in said and "--dnssec-skip" not in said
    assert not relay.api("status")["problems"]


def test_why_advises_skipping_no_more_than_a_site(relays, validating, world, upstream):
    def behave(question):
        asked, reply = question.question[0], world.answer(question)
        if str(asked.name) == "nas.router." and asked.rdtype == 1:
            return response(question, f"@ 60 A {ADDRESS}")
        if str(asked.name) == "open.walked.org.":
            strip(reply)
        if str(asked.name) == "hashed.org." and asked.rdtype == DS:  # org's signature breaks
            reply.answer[0].add(reply.answer[0][0].replace(key_tag=0))
        return reply

    upstream.behave = behave
    relay = relays(*validating)
    expected = {
        "nas.router": "nas.router",
        "shop.open.walked.org": "open.walked.org",
        "shop.hashed.org": "shop.hashed.org",
    }
    assert {name: relay.api("why", name=name)["skip_zone"] for name in expected} == expected


def test_why_advises_no_skipping_when_the_root_fails(relays, validating, upstream):
    upstream.behave = lambda question: response(question, f"@ 60 A {ADDRESS}")
    said = relays(*validating).run("why", "shop.walked.org").stdout
    assert "dnsrelay status" in said and "--dnssec-skip" not in said
