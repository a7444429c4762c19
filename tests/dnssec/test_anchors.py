import dns.name
import pytest

from dnsrelay.config.load import load_settings
from dnsrelay.dnssec.anchors import ROOT_ANCHORS, parse_anchors
from dnsrelay.dnssec.trust import Trust
from dnsrelay.errors import UserError
from dnsrelay.upstream.routes import Route, Routes
from support.messages import query, response
from support.signed import ADDRESS, FORGED, ValidatingBench, forge, strip

DS = f"DS 1 13 2 {'ab' * 32}"


def anchors_from(path):
    return load_settings({"dnssec": True, "trust-anchor": [str(path)]}, path.parent).anchors


def test_both_root_keys_are_built_in(tmp_path):
    anchors = parse_anchors("\n".join(load_settings({"dnssec": True}, tmp_path).anchors))
    assert [ds.key_tag for ds in anchors[dns.name.root]] == [20326, 38696]


@pytest.mark.parametrize(
    "content",
    [
        f"corp.org. {DS}",
        f"corp.org 60 IN {DS} ; a note\r\n".encode("utf-16"),
        f"\ufeff; a note\n\ncorp.org. IN 60 DS 1 13 2 (\n {'ab' * 16}\n {'AB' * 16} )\n",
    ],
)
def test_ways_to_write_one(write, content):
    assert anchors_from(write("a.key", content)) == (f"corp.org. {DS}",)


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        ("", "no records"),
        (". DS 1 8 2 xyz", "Give DS or DNSKEY records"),
        (". A 10.0.0.1", "type A"),
        (f". DS 1 99 2 {'ab' * 32}", "unsupported"),
        ("$INCLUDE other", "zone file"),
        ('trust-anchors { . initial-key 257 3 8 "AwEA"; };', "zone file"),
    ],
)
def test_a_bad_file_is_named(write, content, reason):
    with pytest.raises(UserError, match=f"bad.key.*{reason}"):
        anchors_from(write("bad.key", content))


def test_a_key_file_anchors_an_island(world):
    bench = ValidatingBench(world, anchors_from(world.key_files["island.org."]))
    assert bench.outcome("shop.island.org") == f"secure {ADDRESS}"
    assert bench.outcome("shop.late.org") == f"insecure {ADDRESS}"


def test_another_roots_keys_do_not_fit(world):
    assert ValidatingBench(world, ROOT_ANCHORS).outcome("shop.walked.org") == "bogus 9"


def test_the_nearest_anchor_or_excuse_counts():
    routes = Routes(Route("", ()), [Route("corp.org", ()), Route("lab.org", ())])
    anchors = [f"{zone} {DS}" for zone in (".", "lab.org.", "good.bad.org.", "both.org.")]
    trust = Trust(anchors, ["bad.org", "both.org"], routes.zone_of, float)
    expected = {
        "www.org": ".",
        "pc.corp.org": "None",
        "printer.lan": "None",
        "pc.lab.org": "lab.org.",
        "www.bad.org": "None",
        "www.good.bad.org": "good.bad.org.",
        "both.org": "None",
    }
    assert {name: str(trust.anchor_of(dns.name.from_text(name))) for name in expected} == expected


@pytest.mark.parametrize("with_root", [True, False])
@pytest.mark.parametrize(
    "records",
    [
        ["open.org. 60 DNAME x.open.org."],
        ["open.org. 60 DNAME open.walked.org.", "@ 60 CNAME shop.lone.open.walked.org."],
        ["@ 60 CNAME shop.open.org.", f"shop.open.org. 60 A {FORGED}"],
    ],
)
def test_an_unsigned_alias_does_not_lift_an_anchor(world, records, with_root):
    bench = ValidatingBench(world, [world.ds["lone.open.org."], *[world.ds["."]] * with_root])
    assert bench.outcome("post.lone.open.org") == "secure 192.0.2.25"
    bench.replies["shop.lone.open.org", "A"] = response(query("shop.lone.open.org"), *records)
    assert bench.outcome("shop.lone.open.org").startswith("bogus")


@pytest.mark.parametrize(
    "record",
    ["org. 60 DNAME example.", "@ 60 CNAME shop.open.org.", "org. 60 SOA a. b. 1 2 3 4 5"],
)
def test_an_unsigned_reply_to_a_ds_query_does_not_lift_an_anchor(world, record):
    bench = ValidatingBench(world, [world.ds["walked.org."]])
    section = "authority" if "SOA" in record else "answer"
    reply = bench.replies["child.walked.org", "DS"] = response(query("child.walked.org", "DS"))
    setattr(reply, section, response(query("child.walked.org"), record).answer)
    bench.alter = forge
    assert bench.outcome("shop.child.walked.org").startswith("bogus")


def test_a_dname_at_the_anchor_or_below_is_followed(world):
    bench = ValidatingBench(world, [world.ds["walked.org."], world.ds["hashed.org."]])
    assert bench.outcome("shop.old.walked.org") == f"secure {ADDRESS}"


@pytest.mark.parametrize("zone", ["corp", "corp.walked.org", "a.corp.hashed.org"])
def test_a_signed_parent_may_prove_that_an_anchors_zone_is_absent(world, zone):
    bench = ValidatingBench(world, [world.ds["."], f"{zone}. {DS}"])
    assert bench.outcome(zone, "TXT") == bench.outcome(f"pc.{zone}") == "secure NXDOMAIN"
    bench.alter = strip
    assert bench.outcome(f"tv.{zone}").startswith("bogus")


@pytest.mark.parametrize(
    "zone",
    [
        "corp.open.org",  # the parent is unsigned
        "corp.island.org",  # nothing vouches for the parent's keys
        "corp.optout.org",  # the proof leaves room for an unsigned delegation
        # The anchor's name exists in the parent, which denies only a name below it.
        "shop.walked.org",
    ],
)
def test_nothing_less_than_a_proof_denies_a_name_under_an_anchor(world, zone):
    bench = ValidatingBench(world, [world.ds["."], f"{zone}. {DS}"])
    assert bench.outcome(f"pc.{zone}").startswith("bogus")
