"""Aliases that cross from one zone or source to another, and zones that the relay holds."""

import dns.flags
import pytest

from dnsrelay.wire.reply import Reply
from support.bench import Bench, policy_of
from support.messages import SOA, data, query, response, status, wire_of
from support.peers import ordinary

SIGNATURE = "RRSIG CNAME 13 3 600 20400101000000 20200101000000 1 org. AAAA"


def authoritative(asked, *answer):
    message = response(query(asked.name, asked.type), *answer)
    message.flags |= dns.flags.AA
    return Reply.parse(wire_of(message))


def zone(bench, **answers):
    """The upstream answers each name by its first label, and no further."""
    bench.upstream.behave = lambda asked: authoritative(asked, *answers[asked.name.split(".")[0]])


def test_the_table_has_the_say_on_a_target():
    bench = Bench(policy_of("10.0.0.1 nas.example.org"))
    alias = ["@ 600 CNAME nas.example.org.", f"@ 600 {SIGNATURE}"]
    zone(bench, www=[*alias, "nas.example.org. 600 A 192.0.2.1"])
    reply = bench.ask(want_dnssec=True)
    assert [rrset.rdtype.name for rrset in reply.answer] == ["CNAME", "RRSIG", "A"]
    assert data(reply)[-1] == "10.0.0.1" and not reply.flags & dns.flags.AA
    for seconds in range(1, 30):
        bench.clock.advance(1)
        ttls = {tuple(r.ttl for r in bench.ask(want_dnssec=True).answer) for _ in range(3)}
        assert ttls == {(600 - seconds, 600 - seconds, 10)}
    assert len(bench.upstream.asked) == 1 and bench.packet_cache_hits


def test_each_part_is_cached_for_its_own_time():
    bench = Bench()
    zone(bench, www=["@ 600 CNAME t.example.net."], t=["@ 20 A 192.0.2.1"])
    for pause in (0, 5, 30):
        bench.clock.advance(pause)
        assert data(bench.ask()) == ["t.example.net.", "192.0.2.1"]
    assert [request.name[0] for request in bench.upstream.asked] == ["w", "t", "t"]


@pytest.mark.parametrize("rule", ["b.org", "c.org", "192.0.2.1"])
def test_blocking_sees_all_of_a_followed_chain(rule):
    bench = Bench(policy_of(blacklist=rule))
    zone(bench, a=["@ 60 CNAME b.org."], b=["@ 60 CNAME c.org."], c=["@ 60 A 192.0.2.1"])
    assert {status(bench.ask("a.org")) for _ in range(3)} == {"NXDOMAIN"}


def test_a_circle_or_an_endless_chain_fails():
    bench = Bench()
    zone(bench, a=["@ 60 CNAME b.org."], b=["@ 60 CNAME a.org."])
    assert status(bench.ask("a.org")) == "SERVFAIL"
    bench = Bench()
    bench.upstream.behave = lambda asked: authoritative(asked, f"@ 60 CNAME x.{asked.name}.")
    assert status(bench.ask()) == "SERVFAIL" and len(bench.upstream.asked) == 9


@pytest.mark.parametrize("rdtype, rest", [("CNAME", {}), ("A", {"authority": [SOA]})])
def test_what_is_complete_is_not_followed(rdtype, rest):
    bench = Bench()
    bench.upstream.says("@ 60 CNAME t.example.org.", **rest)
    assert data(bench.ask(rdtype=rdtype)) == ["t.example.org."] and len(bench.upstream.asked) == 1


@pytest.fixture
def office(servers):
    return servers()


@pytest.fixture
def relay(relays, office):
    return relays("--forward", f"corp.example.net={office.spec}")


def test_from_the_public_side_into_a_forwarded_zone(relay, upstream, office):
    denial = {"rcode": "NXDOMAIN", "authority": [SOA]}
    upstream.behave = lambda q: response(q, "@ 60 CNAME db.corp.example.net.", **denial)
    office.behave = lambda q: response(q, "@ 60 A 10.1.1.7")
    for _ in range(3):
        reply = relay.ask("www.example.org")
        assert (status(reply), data(reply)[1:], reply.authority) == ("NOERROR", ["10.1.1.7"], [])
    assert len(upstream.heard) == len(office.heard) == 1


@pytest.mark.parametrize(
    "rest",
    [{}, {"authority": [". 60 NS a.root.example."]}, {"rcode": "REFUSED"}, {"rcode": "NXDOMAIN"}],
)
def test_from_an_office_that_does_not_recurse_to_the_public_side(relay, office, rest):
    def behave(question):
        reply = response(question, "@ 60 CNAME www.example.org.", **rest)
        reply.flags = reply.flags & ~dns.flags.RA | dns.flags.AA
        return reply

    office.behave = behave
    assert data(relay.ask("mail.corp.example.net")) == ["www.example.org.", "198.51.100.7"]


def test_an_office_that_recurses_is_believed_about_a_public_name(relay, upstream, office):
    office.behave = lambda q: response(
        q, "@ 60 CNAME db.example.org.", "db.example.org. 9 A 10.0.0.7"
    )
    assert data(relay.ask("db.corp.example.net"))[-1] == "10.0.0.7" and not upstream.heard


def test_a_local_zone_is_answered_from_the_table_alone(relays, upstream, write):
    table = write("table.txt", "10.0.0.1 nas.lab.office.org")
    relay = relays("--hosts", table, "--local-zone", "office.org")
    expected = {"nas.lab": "NOERROR", "lab": "NOERROR", "other": "NXDOMAIN"}
    assert {host: status(relay.ask(f"{host}.office.org")) for host in expected} == expected
    assert relay.ask("other.office.org").authority[0].name.to_text() == "office.org."
    assert relay.ask("office.org", "SOA").answer and not upstream.heard
    relay.ask("office.org", "DS")
    assert upstream.count("office.org") == 1


def test_a_zone_with_names_in_the_table_exists_whatever_the_router_says(relays, upstream, write):
    upstream.behave = lambda q: response(q, rcode="NXDOMAIN", authority=[SOA])
    table = "192.168.1.10 nas.home.arpa\n0.0.0.0 ads.lan\n2001-01-01 10.0.0.1 old.internal"
    relay = relays("--hosts", write("table.txt", table))
    zones = ["home.arpa", "168.192.in-addr.arpa", "1.168.192.in-addr.arpa", "lan", "internal"]
    assert [relay.blocks(zone) for zone in zones] == [False, False, False, True, True]
    assert relay.ask("home.arpa", "SOA").answer
    upstream.behave = ordinary
    assert data(relay.ask("home.arpa", want_dnssec=True)) == ["198.51.100.7"]


def test_an_alias_alone_is_a_denial_only_from_a_public_resolver(relay, upstream, office):
    upstream.behave = office.behave = lambda q: response(q, "@ 60 CNAME far.example.org.")
    assert data(relay.ask("www.example.org")) == ["far.example.org."]
    assert not upstream.count("far.example.org")
    upstream.behave = ordinary
    assert data(relay.ask("mail.corp.example.net"))[-1] == "198.51.100.7"
