"""An account key in an upstream's name or path is never shown."""

import json

import dns.edns
import pytest
from prometheus_client.parser import text_string_to_metric_families

from dnsrelay.upstream.address import UpstreamAddress
from support.machine import unused_port, wait_for
from support.messages import response
from support.peers import server_context


@pytest.mark.parametrize(
    "typed",
    [
        "127.0.0.1:53",
        "ns001abc.corp.example.com:53",
        "tls://9.9.9.9:853#dns.quad9.net",
        "tls://dns11.quad9.net:853",
        "tls://1dot1dot1dot1.cloudflare-dns.com:853",
        "tls://security-filter-dns.cleanbrowsing.org:853",
        "tls://adblock.dns.mullvad.net:853",
        "tls://anycast.dns.nextdns.io:853",
        "https://dns.google:443/dns-query",
        "https://[2001:4860:4860::8888]:443/dns-query#dns.google",
    ],
)
def test_an_ordinary_upstream_keeps_its_name(typed):
    assert UpstreamAddress.parse(typed).label == typed


@pytest.mark.parametrize(
    "typed, label",
    [
        ("tls://abc123.dns.nextdns.io", "tls://***.dns.nextdns.io:853"),
        ("tls://192.0.2.1#Phone-abc123.dns1.nextdns.io", "tls://192.0.2.1:853#***.dns1.nextdns.io"),
        ("tls://qwertyuiop.dns.controld.com", "tls://***.dns.controld.com:853"),
        ("tls://k7q2m9x4.relay.example.org", "tls://***.relay.example.org:853"),
        ("https://dns.nextdns.io/abc123", "https://dns.nextdns.io:443/***"),
        ("https://a.org/dns-query/key", "https://a.org:443/***"),
        ("https://a.org/dns-query?token=key", "https://a.org:443/***"),
        ("https://a.org?key", "https://a.org:443/***"),
    ],
)
def test_a_key_is_hidden_from_the_label_only(typed, label):
    spec = UpstreamAddress.parse(typed)
    assert spec.label == label and "***" not in str(spec)


@pytest.mark.parametrize(
    "typed",
    [
        "quic://abc123.dns.nextdns.io",
        "http://a.org/abc123",
        "https://me:abc123@a.org",
        "a.org?abc123",
    ],
)
def test_a_mistyped_upstream_is_not_repeated_with_its_key(typed):
    with pytest.raises(ValueError, match="is not an upstream") as caught:
        UpstreamAddress.parse(typed)
    assert "abc123" not in str(caught.value)


def samples(relay, name):
    families = text_string_to_metric_families(relay.http("/metrics").content.decode())
    return {
        tuple(value for _, value in sorted(sample.labels.items(), reverse=True)): sample.value
        for family in families
        for sample in family.samples
        if sample.name == name
    }


def test_no_key_gets_out_of_a_running_relay(relays, upstream, servers, certificates):
    name, url = "s3cret.dns.example.org", f"https://127.0.0.1:{unused_port()}"
    wrong, right = (servers(server_context(certificates.pem(n))) for n in ("a.org", name))

    def complain(question):
        reply = response(question, rcode="REFUSED")
        reply.use_edns(0, options=[dns.edns.EDEOption(18, f"{name} is suspended")])
        return reply

    right.behave = complain
    upstream.behave = lambda question: response(question, rcode="NXDOMAIN")
    zones = {
        "a.org": f"tls://{wrong.spec}#{name}",
        "b.org": f"tls://{right.spec}#{name}",
        "c.org": f"tls://{name}",  # this host's address cannot be found
        "d.org": f"{url}/s3cret",
        "e.org": f"{url}/dns-query?key=s3cret",
    }
    forwards = [f"--forward={zone}={spec}" for zone, spec in zones.items()]
    relay = relays("--ca-file", certificates.ca_file, "-dd", *forwards)
    shown = "".join(relay.ask(f"www.{zone}", use_edns=0).to_text() for zone in zones)
    assert "is suspended" in shown
    wait_for(lambda: samples(relay, "dnsrelay_problems")["upstream",] == len(zones))
    relay.says("www.e.org")
    assert {(url,), (f"{url} (2)",)} < samples(relay, "dnsrelay_upstream_up").keys()
    shown += relay.log + relay.http("/metrics").content.decode() + json.dumps(relay.api("status"))
    assert "s3cret" not in shown
    relay.stop()
    assert not [path for path in relay.state.glob("*.*") if b"s3cret" in path.read_bytes()]


def test_the_metrics_tell_an_untested_upstream_from_one_that_is_up(relays, upstream):
    def states():
        return [key for key, value in samples(relay, "dnsrelay_upstream_state").items() if value]

    relay = relays()
    assert states() == [(upstream.spec, "untested")]
    assert samples(relay, "dnsrelay_problems")["fallback",] == 0
    relay.ask("www.example.org")
    assert states() == [(upstream.spec, "up")]


def test_a_relay_starts_with_keys_in_its_default_upstreams(relays, upstream):
    keyed = [f"tls://127.0.0.1:{upstream.port}#{key}.dns.example" for key in ("k3y9zq", "k4y8zq")]
    relay = relays("--upstream", keyed[0], "--upstream", keyed[1])
    assert "#***.dns.example (2)" in relay.log and "zq." not in relay.log


@pytest.mark.parametrize("typed", ["https://dns.example/s3cret", "https://dns.example/s3cret?a=1"])
def test_a_forward_with_no_zone_is_refused_without_its_key(relays, typed):
    line = relays("--forward", typed, start=False).refusal()
    assert "ZONE=UPSTREAM" in line and "s3cret" not in line
