import dns.flags
import dns.message
import dns.name
import dns.rcode
import dns.rrset
import pytest
from dns.rdatatype import CNAME, DNSKEY, DS, NSEC, NSEC3, RRSIG, SOA
from hypothesis import given, settings
from hypothesis import strategies as st

from dnsrelay.dnssec import budget, signatures
from dnsrelay.wire.names import MalformedError
from dnsrelay.wire.reply import Reply
from support.messages import query, read, response
from support.signed import ADDRESS, ALGORITHMS, FORGED, ValidatingBench, forge, outcome, remove

SECURE, INSECURE = f"secure {ADDRESS}", f"insecure {ADDRESS}"
both_chains = pytest.mark.parametrize("zone", ["walked.org", "hashed.org"])


@pytest.fixture
def bench(world):
    return ValidatingBench(world)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_each_algorithm(bench, algorithm):
    assert bench.outcome(f"shop.{algorithm}.org") == SECURE
    bench.alter = forge
    assert bench.outcome(f"post.{algorithm}.org") == "bogus 6"


@both_chains
def test_what_a_signed_zone_proves(bench, zone):
    expected = {
        ("nope", "A"): "secure NXDOMAIN",
        ("a.b.c.shop", "A"): "secure NXDOMAIN",
        ("zzz", "A"): "secure NXDOMAIN",
        ("shop", "TXT"): "secure NOERROR",
        ("shop", "DS"): "secure NOERROR",
        ("hollow", "A"): "secure NOERROR",
        ("x.y.any", "A"): SECURE,
        ("*.any", "A"): SECURE,
        ("*.x.any", "A"): SECURE,
        ("x.any", "TXT"): "secure NOERROR",
        ("x.via", "A"): SECURE,
        ("x.via", "CNAME"): "secure NOERROR",
        ("shop.old", "A"): SECURE,
        ("away", "A"): INSECURE,
        ("gone", "A"): "secure NXDOMAIN",
        ("round", "A"): "secure NOERROR",
        ("sip", "NAPTR"): "secure NOERROR",
        ("shop", "ANY"): SECURE,
        ("shop", "RRSIG"): "insecure NOERROR",
    }
    assert {key: bench.outcome(f"{key[0]}.{zone}", key[1]) for key in expected} == expected


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("shop.child.walked.org", SECURE),
        ("shop.open.walked.org", INSECURE),
        ("shop.open.org", INSECURE),
        ("x.via.open.org", INSECURE),
        ("shop.island.org", INSECURE),
        ("shop.dsa.org", INSECURE),
        ("shop.optout.org", SECURE),
        ("nope.optout.org", "insecure NXDOMAIN"),
        ("x.any.optout.org", INSECURE),
        ("shop.slow.org", SECURE),
        ("nope.slow.org", "insecure NXDOMAIN"),
        ("shop.late.org", "bogus 7"),
        ("shop.early.org", "bogus 8"),
    ],
)
def test_kinds_of_zone(bench, name, expected):
    assert bench.outcome(name) == expected


@pytest.mark.parametrize(
    ("types", "name", "code"),
    [
        ([RRSIG], "shop.walked.org", 10),
        ([DNSKEY], "shop.walked.org", 9),
        ([DS], "shop.walked.org", 10),
        ([NSEC], "nope.walked.org", 12),
        ([NSEC], "x.any.walked.org", 12),
        ([NSEC3], "x.any.hashed.org", 12),
        ([NSEC3], "shop.open.org", 12),
    ],
)
def test_what_is_left_out_is_missed(bench, types, name, code):
    bench.alter = lambda reply: remove(reply, *types)
    assert bench.outcome(name) == f"bogus {code}"


@both_chains
@pytest.mark.parametrize(
    ("asked", "given"),
    [
        (("shop", "A"), ("shop", "TXT")),
        (("shop", "A"), ("shoo", "A")),
        (("away", "A"), ("away", "NSEC3PARAM")),
        (("x.any", "A"), ("x.any", "TXT")),
        (("shop.old", "A"), ("ole", "A")),
    ],
)
def test_a_true_denial_of_something_else(bench, world, zone, asked, given):
    denial = world.lookup(f"{given[0]}.{zone}", given[1])
    denial.answer = []
    bench.replies[f"{asked[0]}.{zone}", asked[1]] = denial
    assert bench.outcome(f"{asked[0]}.{zone}", asked[1]).startswith("bogus")


@both_chains
def test_a_wildcard_cannot_stand_in_for_a_name(bench, world, zone):
    reply = world.lookup(f"takem.any.{zone}")
    for rrset in reply.answer:
        rrset.name = dns.name.from_text(f"taken.any.{zone}")
    bench.replies[f"taken.any.{zone}", "A"] = reply
    assert bench.outcome(f"taken.any.{zone}") == "bogus 12"


@pytest.mark.parametrize(("name", "rcode"), [("shop.child", "NXDOMAIN"), ("child", "NOERROR")])
def test_a_parent_cannot_deny_what_is_its_childs(bench, world, name, rcode):
    denial = world.lookup("chile.walked.org")  # this reply has the NSEC record of the delegation
    denial.set_rcode(dns.rcode.from_text(rcode))
    bench.replies[f"{name}.walked.org", "MX"] = denial
    assert bench.outcome(f"{name}.walked.org", "MX") == "bogus 12"


def test_a_child_cannot_deny_its_own_ds(bench, world):
    bench.replies["walked.org", "DS"] = world.lookup("walked.org", "TXT")
    assert bench.outcome("shop.walked.org").startswith("bogus")


def test_nxdomain_needs_the_wildcard_denied_even_with_opt_out(bench, world):
    denial = world.lookup("x.any.optout.org", "TXT")
    denial.set_rcode(dns.rcode.NXDOMAIN)
    denial.authority = [rrset for rrset in denial.authority if rrset.rdtype != SOA]
    bench.replies["x.any.optout.org", "A"] = denial
    assert bench.outcome("x.any.optout.org") == "bogus 12"


def test_nxdomain_for_an_empty_non_terminal_is_put_right(bench, world):
    denial = bench.replies["hollow.walked.org", "A"] = world.lookup("hollow.walked.org")
    denial.set_rcode(dns.rcode.NXDOMAIN)
    assert bench.outcome("hollow.walked.org") == "secure NOERROR"


def test_a_cname_must_follow_from_its_dname(bench, world):
    reply = bench.replies["shop.old.walked.org", "A"] = world.lookup("shop.old.walked.org")
    (cname,) = [rrset for rrset in reply.answer if rrset.rdtype == CNAME]
    cname.add(cname[0].replace(target=dns.name.from_text("shop.open.org")))
    assert bench.outcome("shop.old.walked.org") == "bogus 6"


def test_a_second_cname_is_not_hidden_behind_the_signed_one(bench, world):
    reply = bench.replies["gone.walked.org", "CNAME"] = world.lookup("gone.walked.org", "CNAME")
    reply.answer.insert(0, dns.rrset.from_text("gone.walked.org.", 9, "IN", "CNAME", "evil.org."))
    assert bench.outcome("gone.walked.org", "CNAME") == "bogus 6"


def test_records_that_are_beside_the_point_are_dropped(bench):
    stray = dns.rrset.from_text("shop.hashed.org.", 60, "IN", "A", FORGED)
    bench.alter = lambda reply: [section.append(stray) for section in reply.sections[1:]]
    for name in ("shop.walked.org", "shop.open.org"):
        reply = bench.ask(name)
        assert reply.answer
        assert FORGED not in reply.to_text()


def test_the_signatures_tried_are_few(bench, monkeypatch):
    def flood(reply):
        rrsigs = reply.answer[1]
        true = rrsigs[0]
        rrsigs.clear()
        for number in range(300):
            rrsigs.add(true.replace(signature=number.to_bytes(64)))

    assert bench.outcome("post.walked.org").startswith("secure")
    tries = []
    monkeypatch.setattr(signatures, "_signs", lambda *given: tries.append(given))
    bench.alter = flood
    assert bench.outcome("shop.walked.org") == "bogus 6"
    assert len(tries) == budget.MAX_TRIES_PER_RRSET


@pytest.mark.parametrize("what", ["signatures", "hashes", "queries"])
def test_one_answer_has_a_budget(bench, monkeypatch, what):
    monkeypatch.setattr(budget, f"MAX_{what.upper()}", 4)
    assert f"too many {what}" in bench.ask("nope.hashed.org").to_text()


@pytest.mark.parametrize(("length", "what"), [(50, "aliases"), (2000, "sets of records")])
def test_even_an_unsigned_reply_has_bounds(bench, length, what):
    chain = [f"n{number}.open.org. 60 CNAME n{number + 1}.open.org." for number in range(length)]
    bench.replies["n0.open.org", "A"] = response(query("n0.open.org"), *chain)
    assert f"too many {what}" in bench.ask("n0.open.org").to_text()


def test_others_are_served_during_a_long_check(bench):
    assert bench.outcome("shop.open.org") == INSECURE
    long = bench.send(query("x.via.child.walked.org").to_wire())
    assert bench.send(query("post.open.org").to_wire())
    assert not long
    bench.clock.advance(0)
    assert outcome(read(long[0])) == INSECURE  # the query did not ask for AD


def content(reply):
    rrsets = [rrset for rrset in reply.answer if rrset.rdtype != RRSIG]
    return reply.rcode(), {(rrset.name, rdata) for rrset in rrsets for rdata in rrset}


@settings(max_examples=300)
@given(
    st.sampled_from(["shop", "nope", "hollow", "x.any", "x.via", "shop.old", "gone"]),
    st.sampled_from(["walked.org", "hashed.org"]),
    st.randoms(use_true_random=False),
)
def test_no_single_alteration_is_secure_with_other_data(world, label, zone, chance):
    name = f"{label}.{zone}"
    bench = ValidatingBench(world)
    truth = content(bench.ask(name))
    victim = chance.choice([*bench.upstream.asked, *bench.upstream.asked[:1] * 8]).key
    bench = ValidatingBench(world)
    honest = bench.upstream.behave

    def altered(reply):
        if chance.random() < 0.2:
            lost = chance.randrange(len(reply.offsets))
            return reply.keeping(lambda index: index != lost)
        wire = bytearray(reply.wire)
        place = chance.choice([3, 7, 9, *range(reply.start, len(wire))])
        wire[place] ^= 1 << chance.randrange(8)
        try:
            return Reply.parse(bytes(wire))
        except MalformedError:
            return reply

    bench.upstream.behave = lambda request: honest(request).addCallback(
        altered if request.key == victim else lambda reply: reply
    )
    wire = bench.exchange(name)
    assert b"\0\x0f\0\2\0\0" not in wire[-6:], "an internal error"
    if int.from_bytes(wire[2:4]) & dns.flags.AD:
        assert content(dns.message.from_wire(wire, continue_on_error=True)) == truth
    else:  # the answer must not be treated as insecure either
        assert wire[3] & 15 == dns.rcode.SERVFAIL


@pytest.mark.parametrize("is_known", [True, False])
def test_a_ds_query_may_fail_below_an_unsigned_zone(bench, is_known):
    if is_known:
        assert bench.outcome("shop.open.org") == INSECURE
    honest, broken = bench.upstream.behave, ["lone.open.org", "child.walked.org"]
    bench.upstream.behave = lambda request: (
        Reply.failure(request, "no answer", 22)
        if request.type == DS and request.name in broken
        else honest(request)
    )
    assert bench.outcome("shop.lone.open.org") == INSECURE
    assert bench.outcome("nope.lone.open.org") == "insecure NXDOMAIN"
    assert any(request.name == "lone.open.org" for request in bench.upstream.asked) != is_known
    assert bench.outcome("shop.child.walked.org") == "bogus 5"


@pytest.mark.parametrize("zone", ["walked.org", "island.org"])
def test_a_compact_denial_is_nxdomain_without_do(bench, world, zone):
    name = f"nope.{zone}"
    denial = bench.replies[name, "A"] = world.lookup(f"shop.{zone}", "TXT")
    remove(denial, NSEC)
    denial.authority += world.sign(f"{zone}.", rf"{name}. 60 NSEC \000.{name}. RRSIG NSEC TYPE128")
    security = "secure" if zone == "walked.org" else "insecure"
    for _ in range(3):  # relayed, cached, and from the packet cache
        assert bench.outcome(name) == f"{security} NOERROR"
        assert bench.outcome(name, want_dnssec=False, flags=dns.flags.AD) == f"{security} NXDOMAIN"
    assert bench.packet_cache_hits == 2


def test_a_forged_compact_denial_is_not_believed(bench, world):
    denial = bench.replies["shop.walked.org", "TXT"] = world.lookup("shop.walked.org", "TXT")
    forged = dns.rrset.from_text("shop.walked.org.", 60, "IN", "NSEC", "z.walked.org. TYPE128")
    denial.authority.insert(0, forged)
    assert bench.outcome("shop.walked.org", "TXT", want_dnssec=False, use_edns=0) == "bogus 6"
