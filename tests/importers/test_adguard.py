import base64
import datetime

import pytest
import yaml

from dnsrelay.importers.detect import read_setup
from dnsrelay.policy.groups import Period
from support.messages import data

TABLET, WORK, OTHER = "10.0.0.21", "10.0.0.22", "10.0.0.99"


@pytest.fixture
def config(write):
    return lambda **keys: write("AdGuardHome.yaml", yaml.dump({"schema_version": 34} | keys))


def test_the_verdicts_stay_the_same(imported, config, upstream, write):
    clients = [
        {"name": "Ann: tablet", "ids": [TABLET, "10.0.7.0/24", "anns-id"], "tags": ["user_child"]},
        {
            "name": "Work",
            "ids": [WORK],
            "use_global_settings": False,
            "filtering_enabled": False,
            "use_global_blocked_services": False,
            "blocked_services": {"ids": ["reddit"]},
        },
    ]
    path = config(
        users=[{"name": "admin", "password": "$2y$SECRET"}],
        tls={"enabled": True, "private_key": "SECRET"},
        dns={"upstream_dns": ["# ours", upstream.spec]},
        filtering={
            "safe_search": {"enabled": True},
            "blocked_services": {"ids": ["netflix", "unheard_of"]},
            "rewrites": [{"domain": "*.ads.example", "answer": "10.1.1.2"}],
        },
        filters=[{"url": str(write("local.txt", "bare.example"))}, {"url": "/missing.txt"}],
        user_rules=[
            "||ads.example^",
            "||games.example^$client='Ann: tablet'",
            "||chat.example^$ctag=user_child",
            "||dev.example^$dnsrewrite=10.1.1.3",
            "||ads.example^$dnsrewrite=NOERROR;MX;5 mail.example,client=Work",
            "10.1.1.1 nas.example",
        ],
        clients={"persistent": clients},
    )
    relay = imported(path)

    def blocked(client):
        names = "ads.example games.example chat.example bare.example www.bare.example netflix.com"
        why = [relay.api("why", name=n, client=client) for n in [*names.split(), "reddit.com"]]
        return [one["name"].split(".")[0] for one in why if one["verdict"] == "blocked"]

    assert blocked(OTHER) == ["ads", "bare", "netflix"]
    assert blocked(TABLET) == blocked("10.0.7.7") == ["ads", "games", "chat", "bare", "netflix"]
    assert blocked(WORK) == ["reddit"]
    searches = [relay.api("why", name="www.bing.com", client=c) for c in (OTHER, TABLET, WORK)]
    assert ["safe search" in why["source"] for why in searches] == [True, True, False]
    names = ["nas.example", "a.ads.example", "a.dev.example"]
    assert [data(relay.ask(name)) for name in names] == [["10.1.1.1"], ["10.1.1.2"], ["10.1.1.3"]]
    for item in ("unheard_of", "anns-id", "/missing.txt", "MX", "TLS"):
        assert item in relay.said and item in relay.settings
    assert b"SECRET" not in relay.written and "SECRET" not in relay.said


def test_the_schedule_says_when_blocking_pauses(config):
    pauses = {"mon": {"start": "16h", "end": "18h30m"}, "sat": {"start": "0s", "end": "24h"}}
    setup = read_setup(
        config(filtering={"blocked_services": {"ids": ["reddit"], "schedule": pauses}})
    )
    periods = list(map(Period.parse, setup.groups["services"].values["schedule"]))
    monday = datetime.datetime(2027, 1, 4)

    def blocks(hours):
        return any(period.covers(monday + datetime.timedelta(hours=hours)) for period in periods)

    assert all(map(blocks, [0, 15.9, 18.5, 24 + 17, 6 * 24]))
    assert not any(map(blocks, [16, 18.4, 5 * 24, 5 * 24 + 23.9]))


def stamp(kind, *fields):
    packed = bytes([kind]) + bytes(8) + b"".join(bytes([len(f)]) + f.encode() for f in fields)
    return "sdns://" + base64.urlsafe_b64encode(packed).decode().rstrip("=")


@pytest.mark.parametrize(
    "theirs, ours",
    [
        ("quic://dns.example:784", "tls://dns.example"),
        ("h3://dns.example/dns-query", "https://dns.example/dns-query"),
        (stamp(2, "192.0.2.1", "", "dns.example", "/q"), "https://dns.example/q"),
        (stamp(1, "192.0.2.1", "key", "2.dnscrypt-cert.example"), "tls://9.9.9.9#dns.quad9.net"),
    ],
)
def test_an_encrypted_upstream_never_becomes_plain(config, theirs, ours):
    setup = read_setup(config(dns={"upstream_dns": [theirs, f"[/corp/]{theirs}"]}))
    assert setup.get("upstream") == [ours]
    # The public stand-in for a DNSCrypt server must not be told the names of a private zone.
    is_stand_in = "quad9" in ours
    assert setup.get("forward") == ([] if is_stand_in else [f"corp={ours}"])
    assert setup.get("local-zone") == (["corp"] if is_stand_in else [])


def test_an_old_schema(write):
    text = """
bind_host: 0.0.0.0
dns:
  bind_host: 10.0.0.1
  upstream_dns: [10.0.0.2]
  safesearch_enabled: true
  blocked_services: [reddit]
  querylog_interval: 90
  disallowed_clients: [10.128.0.0/9]
  rewrites: [{domain: nas.lan, answer: 10.0.0.3}]
clients:
- {name: tv, ids: [12:34:56:12:34:56]}
schema_version: 7
"""
    setup = read_setup(write("old.yaml", text))
    assert setup.values == {"block-mode": "null", "history-days": 90, "safe-search": True}
    assert (setup.get("interface"), setup.devices) == (["10.0.0.1"], {"tv": ["12:34:56:12:34:56"]})
    assert "10.0.0.0/9" in setup.get("allow-client") and "10.0.0.0/8" not in setup.get(
        "allow-client"
    )
    assert [record.line for record in setup.records] == ["10.0.0.3 nas.lan"]
    assert "||reddit.com^$important" in setup.rule_files["services.txt"]
