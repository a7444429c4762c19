"""Address queries for names with no dot."""

import pytest

from support.messages import SOA, data, response, status

LEASE = "0 02:00:00:00:00:07 192.168.1.7 printer *\n"


def test_they_are_found_in_the_table_and_the_leases_and_never_asked_publicly(
    relays, write, upstream
):
    table = write("table.txt", "192.168.1.10 nas.example.org\n192.168.1.11 router\n")
    leases = write("leases", LEASE)
    relay = relays("--hosts", table, "--leases", leases, "--domain", "example.org")
    for name, address in [("NAS", "10"), ("router", "11"), ("printer", "7")]:
        assert data(relay.ask(name))[-1] == f"192.168.1.{address}"
    assert status(relay.ask("nas", "AAAA")) == "NOERROR"
    for rdtype in ("A", "AAAA", "HTTPS"):
        assert status(relay.ask("wpad", rdtype)) == "NXDOMAIN"
    assert not [heard.name for heard in upstream.heard if heard.name != "."]


def test_they_go_to_the_server_of_a_forwarded_local_domain(relays, servers, upstream):
    def only_nas(question):
        if question.question[0].name.to_text() == "nas.lan.":
            return response(question, "@ 60 A 192.168.1.10")
        return response(question, authority=[SOA], rcode="NXDOMAIN")

    router = servers()
    router.behave = only_nas
    relay = relays("--domain", "lan", "--forward", f"lan={router.spec}")
    assert data(relay.ask("nas")) == ["nas.lan.", "192.168.1.10"]
    assert status(relay.ask("wpad")) == "NXDOMAIN"
    assert not [heard.name for heard in upstream.heard if heard.name != "."]


def test_an_upstream_with_a_private_address_is_asked_under_the_private_domain(relays, upstream):
    relays("--domain", "lan").ask("wpad")
    assert [heard.name for heard in upstream.heard if "wpad" in heard.name] == ["wpad.lan"]


@pytest.mark.parametrize("rdtype, asked", [("A", 0), ("NS", 1), ("DS", 1)])
def test_a_top_level_domain_is_never_denied(relays, upstream, rdtype, asked):
    assert status(relays().ask("com", rdtype)) == "NOERROR"
    assert upstream.count("com") == asked


def test_a_block_of_the_full_name_covers_the_short_one(relays, write):
    relay = relays("--hosts", write("table.txt", "192.168.1.10 nas.home.arpa\n"))
    assert not relay.blocks("nas")
    relay.api("rules", "POST", action="block", name="nas.home.arpa")
    assert relay.blocks("nas")
    said = relay.run("why", "nas").stdout
    assert "nas is blocked" in said and "block nas.home.arpa" in said
