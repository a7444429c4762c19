"""Several relays as one."""

import json
import subprocess
import sys
from pathlib import Path

import dns.query

from dnsrelay.daemon.systemd import HARDENING
from support.machine import linux_only, program, unused_port, wait_for
from support.messages import query, status
from support.peers import daemon
from support.redis import PASSWORD

DEPLOY = Path(__file__).parent.parent / "deploy"


def test_rules_pauses_and_flushes_reach_the_other_relay(relays, redis, upstream):
    with redis.running():
        first, second = (relays("--redis", redis.url) for _ in range(2))
        first.api("rules", "POST", action="block", name="ads.org")
        wait_for(lambda: second.blocks("ads.org"))
        second.api("pause", "POST")
        wait_for(lambda: not first.blocks("ads.org"))
        first.api("resume", "POST")
        wait_for(lambda: second.blocks("ads.org"))
        second.ask("www.example.org")
        first.api("flush", "POST", name="example.org")
        wait_for(lambda: second.ask("www.example.org") and upstream.count("www.example.org") > 1)


def test_changes_during_an_outage_are_delivered_and_an_empty_redis_wipes_nothing(relays, redis):
    def names(relay):
        return {rule["name"] for rule in relay.api("rules")["rules"]}

    with redis.running():
        first, second = (relays("--redis", redis.url) for _ in range(2))
        for name in ("kept.org", "removed.org"):
            first.api("rules", "POST", action="block", name=name)
        wait_for(lambda: len(names(second)) == 2)
    wait_for(lambda: "is down" in first.run("status").stdout)
    first.api("rules", "DELETE", rule="removed.org")
    first.stop()
    second.stop()
    second.start().api("rules", "POST", action="block", name="new.org")
    assert second.blocks("kept.org")
    with redis.running():
        wait_for(lambda: second.api("status")["redis"]["up"])  # with the rule that was removed
        relays_now = [first.start(), second, relays("--redis", redis.url)]
        wait_for(lambda: all(names(relay) == {"kept.org", "new.org"} for relay in relays_now))


def test_the_password_is_shown_nowhere(relays, redis):
    with redis.running():
        relay = relays("--redis", redis.url.replace("word", "wrong"))
        relay.says("WRONGPASS")
        shown = relay.log + relay.run("status").stdout + relay.http("/metrics").content.decode()
    shown += relays("--redis", f"redis://:{PASSWORD}@127.0.0.1", start=False).refusal()
    shown += relay.run("service", "install", "--print", "--redis", redis.url).stderr
    assert "s3cret" not in shown and "Put redis in --config" in shown


@linux_only
def test_processes_share_a_port(relays):
    first, second = relays("--reuse-port"), relays("--reuse-port", start=False)
    second.flags += ["--port", first.port]
    second.launch().says("Listening on")
    for tcp in (False, True) * 30:
        first.ask("localhost", tcp=tcp)
    counts = [relay.api("status")["queries"]["local"] for relay in (first, second)]
    assert sum(counts) == 60 and min(counts) > 0


@linux_only
def test_the_template_unit(write):
    text = (DEPLOY / "dnsrelay@.service").read_text()
    assert HARDENING in text
    unit = write("dnsrelay@1.service", text.replace("/opt/dnsrelay/bin/dnsrelay", sys.executable))
    done = subprocess.run([program("systemd-analyze"), "verify", unit], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")


def test_behind_dnsdist_with_the_shipped_config(relays, write):
    write("games.txt", "games.org")
    group = write("r.toml", '[group.kids]\nclients = "127.0.0.2"\nblacklist = "games.txt"')
    pair = [relays("--trust-proxy", "127.0.0.1", "--config", group) for _ in range(2)]
    front = unused_port()
    config = (DEPLOY / "dnsdist.conf").read_text().replace("0.0.0.0:53", f"127.0.0.1:{front}")
    for address, relay in zip(["192.0.2.11:53", "192.0.2.12:53"], pair, strict=True):
        config = config.replace(address, f"127.0.0.1:{relay.port}")

    def ask(name, source, send=dns.query.udp):
        return status(send(query(name), "127.0.0.1", 8, front, source=source))

    with daemon(
        front, "dnsdist", "--supervised", "--disable-syslog", "-C", write("d.conf", config)
    ):
        for send in (dns.query.udp, dns.query.tcp):
            verdicts = [ask("games.org", f"127.0.0.{host}", send) for host in (2, 3, 2)]
            assert verdicts == ["NXDOMAIN", "NOERROR", "NXDOMAIN"]
        for number in [*range(30)] * 2:
            ask(f"n{number}.example.org", "127.0.0.3")
        seen = [
            {row["name"] for row in relay.api("queries", client="127.0.0.3")["queries"]}
            for relay in pair
        ]
    assert all(seen) and not seen[0] & seen[1]


def test_redis_over_tls(relays, redis, certificates):
    pem, port = certificates.pem("127.0.0.1"), unused_port()
    tls = ["--tls-port", port, "--tls-cert-file", pem, "--tls-key-file", pem]
    url = redis.url.replace("redis:", "rediss:").replace(str(redis.port), str(port))
    with redis.running(*tls, "--tls-auth-clients", "no"):
        relays("--redis", url).says("unknown issuer")
        relay = relays("--redis", url, "--ca-file", certificates.ca_file)
        relay.api("rules", "POST", action="block", name="ads.org")
        wait_for(lambda: "ads.org" in "".join(redis.call("SMEMBERS", "dnsrelay:1:orders")))


def test_a_short_block_is_shared_without_ending_the_lasting_one(relays, redis):
    with redis.running():
        first, second = (relays("--redis", redis.url) for _ in range(2))
        first.json("block", "ads.org")
        first.json("block", "ads.org", "--for", "10m")
        wait_for(lambda: len(second.api("rules")["rules"]) == 2)
        # Earlier releases read only this key, and would take the short rule for a replacement.
        (lasting,) = redis.call("SMEMBERS", "dnsrelay:1:orders")
    assert json.loads(lasting)[:5] == ["block", "ads.org", "", "", None]
