"""Properties that must be true for any input to a parser. dnspython is the oracle if possible."""

import ipaddress
import re
import tempfile
from contextlib import suppress
from pathlib import Path

import dns.dnssec
import dns.exception
import dns.flags
import dns.message
import dns.name
import dns.rdata

from dnsrelay.cache import file as cachefile
from dnsrelay.cache.lifetime import bound_ttls
from dnsrelay.devices.leaseformats import parse_leases
from dnsrelay.devices.leases import Leases
from dnsrelay.dnssec.budget import Budget
from dnsrelay.dnssec.failures import BogusError
from dnsrelay.dnssec.nsec import Nsec3Chain, NsecChain
from dnsrelay.dnssec.proofs import prove_denial
from dnsrelay.dnssec.rrsets import group, name_of
from dnsrelay.errors import UserError
from dnsrelay.importers.detect import read_setup
from dnsrelay.importers.writer import write_setup
from dnsrelay.lists.compiling.compiler import compile_list
from dnsrelay.lists.compiling.index import ListIndex
from dnsrelay.lists.tables.compiler import read_table
from dnsrelay.lists.tables.table import Table
from dnsrelay.policy.ruleset import RuleSet
from dnsrelay.policy.view import ActiveList, Commands, View
from dnsrelay.storage import files
from dnsrelay.wire import cachekey, codes, names, show
from dnsrelay.wire.balance import Balance, arrange, interchangeable
from dnsrelay.wire.names import MalformedError
from dnsrelay.wire.render import Channel, render_response
from dnsrelay.wire.reply import Outcome, Reply
from dnsrelay.wire.request import Request


def _parse_with_dnspython(wire):
    try:
        return dns.message.from_wire(wire, one_rr_per_rrset=True)
    except (dns.exception.DNSException, ValueError, NotImplementedError):
        return None


def _records(message):
    return [
        [
            (rrset.name, rrset.rdtype, rrset.ttl, [r.to_digestable() for r in rrset])
            for rrset in part
        ]
        for part in message.sections[1:]
    ]


def query(data):
    request = Request.parse(data)
    if request is None:
        assert len(data) < 12 or data[2] & 0x80
        return
    wire = render_response(
        Reply.build(request, Outcome.REFUSED, "", request.rejection), request, Channel.DATAGRAM
    )
    assert len(wire) <= len(data), "an error reply must not amplify"
    if request.flags & codes.OPCODE:
        return
    assert dns.message.from_wire(wire).id == request.id
    theirs = _parse_with_dnspython(data)
    if theirs and not request.rejection:
        (question,) = theirs.question
        assert dns.name.from_wire(names.to_wire(request.name), 0)[0] == question.name
        assert (request.type, request.cls) == (question.rdtype, question.rdclass)
        assert request.dnssec_ok == bool(theirs.ednsflags & dns.flags.DO)
        assert _parse_with_dnspython(request.for_upstream(1, pad=True)).question == theirs.question


def reply(data):
    # The transports accept only such headers.
    data = data[:2] + b"\x81" + data[3:4] + b"\0\1" + data[6:]
    try:
        parsed = Reply.parse(data)
    except MalformedError:
        return
    asked = Request.parse(b"\0\0\1\0\0\1" + bytes(6) + data[12 : parsed.start])
    _use(parsed, asked)
    theirs = _parse_with_dnspython(data)
    if theirs and not asked.rejection:
        assert _records(
            _parse_with_dnspython(render_response(parsed, asked, Channel.STREAM))
        ) == _records(theirs)


def _use(parsed, asked):
    """Do everything that the relay does with a reply."""
    bounded, _ = bound_ttls(parsed, asked, 5, 100)
    aged = bounded.copy()
    aged.age = 3
    if offsets := interchangeable(aged, asked):
        aged = arrange(aged, offsets, 1, Balance.ONE)
    for served in (bounded, aged):
        assert "".join(show.summary(served)).isprintable()
        wire = render_response(served, asked, Channel.DATAGRAM)
        assert len(wire) <= 512 and asked.is_answered_by(wire)
        Reply.parse(wire)


def table(data):
    file = read_table(data, "t")
    merged = Table([file])
    for entry in file.entries:
        name = entry.name.replace("*", "any")
        assert dns.name.from_text(entry.name)
        assert dns.rdata.from_wire(1, entry.type, entry.rdata, 0, len(entry.rdata))
        assert merged.find(name, entry.last_day)
    assert all(line.isprintable() for line in file.report.describe("t"))


def block_list(data):
    index = ListIndex(compile_list(data), "l")
    view = View(Table(), [ActiveList(index, False)], Commands(RuleSet(), [], 0), 1)
    rules = view.matches("www.example.org", codes.A) + view.address_matches(b"\xc0\0\2\1")
    assert all(rule.line > 0 for rule in rules) and (index.report.rules or not rules)
    assert all(line.isprintable() for line in index.report.describe("l"))


def leases(data):
    for lease in Leases(parse_leases(data).leases).by_address.values():
        assert str(ipaddress.ip_address(lease.address)) == lease.address
        assert re.fullmatch(r"([\da-f]{2}(:[\da-f]{2}){5})?", lease.mac)
        assert re.fullmatch(r"[a-z\d_-]{0,63}", lease.name)


def imported_settings(data):
    """An import either fails with one clear line, or writes files that load completely."""
    with tempfile.TemporaryDirectory() as name:
        source, folder = Path(name, "file"), Path(name, "new")
        source.write_bytes(data)
        try:
            setup = read_setup(source)
        except UserError as error:
            assert str(error).isprintable()
            return
        write_setup(setup, folder)
        assert not read_table((folder / "dnsrelay.txt").read_bytes(), "").report.skipped


def proofs(data):
    """Whatever a zone's owner signs, records that are shown to exist are never also denied."""
    try:
        parsed = Reply.parse(data)
        rrsets = group(parsed.sections()[1]).values()
    except (MalformedError, BogusError):
        return
    name = name_of(names.read_name(data, codes.HEADER_SIZE)[0])
    zone = dns.name.from_text("org")
    if not name.is_subdomain(zone):
        return
    nsec, nsec3 = (
        [one for one in rrsets if one.type == rdtype and one.name.is_subdomain(zone)]
        for rdtype in (codes.NSEC, codes.NSEC3)
    )
    hashed = Nsec3Chain(zone, nsec3, Budget(None))
    for chain in [NsecChain(zone, nsec), *([] if hashed.is_too_costly else [hashed])]:
        with suppress(BogusError):
            prove_denial(chain, name, codes.DS, nxdomain=True)
            proof = prove_denial(chain, name, codes.A, nxdomain=False)
            assert proof is None or codes.A not in (chain.types_at(name) or ())


def cache_file(data):
    """Also parse the content without its checksum, which a fuzzer would never get right."""
    line, _, content = data.partition(b"\n")
    try:
        files.unpack(line, content, "cache", cachefile.VERSION)
    except ValueError as error:
        assert str(error).startswith("is ")
    try:
        entries = list(cachefile.unpack(data, 0))
    except ValueError:
        return
    for key, entry in entries:
        _use(
            entry.reply(key, None),
            Request.parse(b"\0\0\1\0\0\1" + bytes(6) + key[cachekey.QUESTION]),
        )


CHECKS = {check.__name__: check for check in (query, reply, table, block_list, leases, cache_file)}
CHECKS |= {"proofs": proofs}
CHECKS |= dict.fromkeys(["isc_leases", "kea_leases"], leases)
CHECKS |= dict.fromkeys(["dnsmasq", "pihole", "adguard"], imported_settings)


def _seeds():
    question = dns.message.make_query("www.example.org", "A", use_edns=0, want_dnssec=True, id=1)
    answer = dns.message.from_text(
        "id 1\nflags QR RD RA\nedns 0\n;QUESTION\nwww.example.org. IN A\n;ANSWER\n"
        "www.example.org. 60 IN CNAME t.example.org.\n"
        "t.example.org. 60 IN A 192.0.2.1\nt.example.org. 60 IN A 192.0.2.2\n;AUTHORITY\n"
        "example.org. 60 IN SOA ns.example.org. root.example.org. 1 2 3 4 5\n;ADDITIONAL\n"
        "example.org. 60 IN MX 1 t.example.org.\n"
    ).to_wire(want_shuffle=False)
    hashed = dns.dnssec.nsec3_hash("org.", "", 0, 1)
    denial = dns.message.from_text(
        "id 1\nflags QR\n;QUESTION\nb.c.org. IN A\n;AUTHORITY\n"
        "org. 1 IN NSEC a.org. NS SOA\na.org. 1 IN NSEC d.org. A\n"
        f"{hashed}.org. 1 IN NSEC3 1 0 0 - {hashed} NS SOA\n"
    ).to_wire(want_shuffle=False)
    stored = Reply.parse(answer).wire
    return {
        "query": question.to_wire(),
        "reply": answer,
        "proofs": denial,
        "table": (
            "2027/1/31 10.0.0.1 a.org *.b.org # c\nbücher=::1\nblacklist c.-v6 ::\n"
            '"2027-01-31";::;d;"e f"\n$ORIGIN z.\n@ 60 IN MX 1 m\nt TXT "a;b" ; c'
        ).encode(),
        "block_list": (
            b"||a*.org^$dnstype=~A,denyallow=b.org\n@@/^x\\./$important\n0.0.0.0 a.org\n"
            b'10.0.0.0/8\naddress=/a.org/#\nlocal-zone: "a" static\n^a;querytype=A\n'
            b"$ORIGIN z.\n8.zz.1.rpz-ip CNAME .\n"
            b"address /-.a/#6\n- DOMAIN-KEYWORD,abc\nfull:a\n||a^$client=~::1,dnsrewrite=REFUSED\n"
            b'zone "a" { type master; };\nserver=/a/#\nads[0-9];reply=nodata'
        ),
        "leases": (
            b"1900000000 02:00:00:00:00:21 10.0.0.5 a *\n"
            b"0 7 fd00::5 b 00:03:00:01:02:00:00:00:00:21\n"
            b"# lan 020000000021 ipv4 c -1 5 32 10.0.0.6/32\n"
        ),
        "isc_leases": (
            b"lease 10.0.0.5 {\n ends 0 2030/03/17 17:46:40;\n binding state active;\n"
            b' hardware ethernet 02:00:00:00:00:21;\n uid "}\\"";\n client-hostname "a";\n}\n'
        ),
        "kea_leases": b"address,duid,valid_lifetime,expire,hostname,state\n::5,00:03,6,19,a.,0\n",
        "dnsmasq": (
            b"server=/a/10.0.0.1#53\naddress=/b/c/::1\naddress=/d/#\nlocal=/e/\ncname=f,g,5\n"
            b'txt-record=h,"i"\nrev-server=10.0.0.0/9,::2\ndomain=j,10.0.0.0/8,local\nport=5\n'
            b"dhcp-host=k,10.0.0.2,2:0:0:0:0:1\nsrv-host=l,m,1\nhost-record=n,::3\nno-hosts"
        ),
        "pihole": (
            b'[dns]\nupstreams=["::1#5"]\nhosts=["::2 a"]\ncnameRecords=["b,c,1"]\ndomain="d"\n'
            b'revServers=["true,10.0.0.0/8,::3,e"]\nblocking.mode="IP"\ncache.size=1\nport=5\n'
            b'[dhcp]\nhosts=["f,::4"]\n[misc]\ndnsmasq_lines=["local=/g/"]'
        ),
        "adguard": (
            b"dns:\n upstream_dns: ['[/a/]quic://b','sdns://AAAAAAAAAAAAAzo6MQ']\n"
            b" rewrites: [{domain: c, answer: d}]\n disallowed_clients: ['::1']\n"
            b" blocked_services: {ids: [reddit], schedule: {mon: {start: 1h, end: 2h}}}\n"
            b"clients: [{name: e, ids: ['::2'], use_global_settings: false}]\n"
            b"user_rules: ['||f^$client=e','||g^$dnsrewrite=::3']\nfilters: [{url: 'http://h'}]"
        ),
        "cache_file": bytes(13) + len(stored).to_bytes(4) + bytes(2) + stored,
    }


SEEDS = _seeds()
