import dns.name
import pytest

from dnsrelay.config.load import load_settings
from dnsrelay.dnssec.anchors import ROOT_ANCHORS, parse_anchors
from dnsrelay.dnssec.trust import Trust
from dnsrelay.errors import UserError
from dnsrelay.upstream.routes import Route, Routes
from support.signed import ADDRESS, ValidatingBench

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
        (". DS 1 8 2 xyz", "Odd-length"),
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
