import dns.query
import pytest

from dnsrelay.importers.detect import read_setup
from dnsrelay.importers.upstreams import reverse_zones
from support.machine import unused_port
from support.messages import data, query, response, status
from support.peers import daemon, ordinary

SETTINGS = """
no-resolv
no-hosts
server=127.0.0.1#{upstream}  # a port, not a comment
server=/corp.example/vpn.ads.example/127.0.0.1#{office}
server=/www.corp.example/#
rev-server=10.9.0.0/16,127.0.0.1#{office}
local=/lan/
domain=lan
expand-hosts
addn-hosts={folder}/hosts
conf-dir={folder}/more,*.conf
address=/apps.example/10.1.1.2
address=/ads.example/gone.example/
address=/status.ads.example/10.1.1.3
server=/ok.ads.example/#
host-record=nas.lan,files.lan,10.1.1.1,fd00::1,300
host-record=db.apps.example,10.1.1.4
cname=photos.lan,music.lan,nas.lan
txt-record=nas.lan,"a, # b","c"
srv-host=_ipp._tcp.lan,nas.lan,631,1,2
mx-host=nas.lan,mail.lan,5
ptr-record=_services._dns-sd._udp.lan,_ipp._tcp.lan
caa-record=nas.lan,0,issue,"ca.example"
bogus-nxdomain=203.0.113.9
"""
QUESTIONS = """
www.example.org  wiki.corp.example  www.corp.example  a.www.corp.example  1.0.9.10.in-addr.arpa/PTR
nothing.lan  tv  tv.lan  tv.ads.example  a.tv.ads.example  5.1.1.10.in-addr.arpa/PTR
apps.example  a.b.apps.example  db.apps.example  gone.example  x.ads.example  x.ads.example/TXT
status.ads.example  a.status.ads.example  ok.ads.example  a.ok.ads.example  a.vpn.ads.example
nas.lan  files.lan/AAAA  nas.lan/HTTPS  1.1.1.10.in-addr.arpa/PTR  photos.lan  music.lan/AAAA
nas.lan/TXT  _ipp._tcp.lan/SRV  nas.lan/MX  _services._dns-sd._udp.lan/PTR  nas.lan/CAA
included.example  ignored.example  typo.example
"""


def test_it_answers_as_dnsmasq_does(imported, servers, write, tmp_path):
    upstream, office, port = servers(), servers(), unused_port()
    upstream.behave = lambda asked: (
        response(asked, "@ 60 A 203.0.113.9") if "typo" in str(asked) else ordinary(asked)
    )
    office.behave = lambda asked: response(
        asked, "@ 60 A 10.9.0.1" if asked.question[0].rdtype == 1 else "@ 60 PTR wiki.corp.example."
    )
    (tmp_path / "more").mkdir()
    write("more/a.conf", "address=/included.example/10.1.1.6")
    write("more/a.conf.off", "address=/ignored.example/10.1.1.6")
    write("hosts", "10.1.1.5 tv\n10.1.1.7 tv.ads.example\n")
    settings = SETTINGS.format(upstream=upstream.port, office=office.port, folder=tmp_path)
    config = write("dnsmasq.conf", settings)
    relay = imported(config)

    def answers(port):
        found = {}
        for question in QUESTIONS.split():
            reply = dns.query.udp(query(*question.split("/")), "127.0.0.1", 5, port)
            found[question] = status(reply), data(reply)
        return found

    flags = ["--no-daemon", "--bind-interfaces", "--listen-address=127.0.0.1", f"--port={port}"]
    with daemon(port, "dnsmasq", *flags, f"--conf-file={config}"):
        assert answers(relay.port) == answers(port)
    assert not upstream.count("nothing.lan")


def test_it_starts_without_what_is_missing_and_says_what_that_is(imported, write, upstream):
    lines = [
        f"server=127.0.0.1#{upstream.port}",
        "server=127.0.0.1",
        "addn-hosts=/missing/hosts",
        "conf-file=/missing/more.conf",
        "conf-file=dnsmasq.conf",
        "ipset=/video.example/tunnel",
        "cname=lonely",
        "min-cache-ttl=900",
        "max-cache-ttl=60",
        "dhcp-range=10.0.0.50,10.0.0.99,12h",
        "dhcp-host=12h,printer,10.0.0.9,set:office,02:00:00:00:00:09",
    ]
    relay = imported(write("dnsmasq.conf", "\n".join(lines)))
    for item in ["upstream 127.0.0.1", *lines[2:4], *lines[5:7], "DHCP server"]:
        assert item in relay.said and item in relay.settings
    assert relay.api("settings")["devices"][0]["ids"] == ["02:00:00:00:00:09", "10.0.0.9"]
    assert data(relay.ask("printer")) == ["10.0.0.9"]


def test_an_included_download_of_blocks_stays_a_list(write):
    ads = write("ads.conf", "".join(f"local=/n{number}.example/\n" for number in range(200)))
    setup = read_setup(write("dnsmasq.conf", "local=/lan/\nconf-file=/etc/elsewhere/ads.conf"))
    assert ([one.source for one in setup.lists], setup.get("local-zone")) == ([str(ads)], ["lan"])


@pytest.mark.parametrize(
    "network, zones",
    [
        ("192.168.1.0/24", ["1.168.192.in-addr.arpa"]),
        ("10.0.2.0/23", ["2.0.10.in-addr.arpa", "3.0.10.in-addr.arpa"]),
        ("fc00::/7", ["c.f.ip6.arpa", "d.f.ip6.arpa"]),
    ],
)
def test_reverse_zones(network, zones):
    assert reverse_zones(network) == zones


def test_quotes_around_a_value_are_no_part_of_it(write):
    leases = write("my leases", "")
    setup = read_setup(write("dnsmasq.conf", f'domain="lan"\ndhcp-leasefile="{leases.as_posix()}"'))
    assert (setup.values["domain"], setup.get("leases")) == ("lan", [leases.as_posix()])
