"""Zones signed by ldns-signzone. One nsd serves all of them, so it can stand in for a resolver."""

import base64
import contextlib
import subprocess
import time
from typing import NamedTuple

import dns.flags
import dns.message
import dns.name
import dns.query
import dns.rdatatype
import dns.rrset
from cryptography.hazmat.primitives.asymmetric import ec
from twisted.internet.defer import succeed

from dnsrelay.wire.render import Channel
from dnsrelay.wire.reply import Reply
from support.bench import Bench
from support.machine import program, unused_port
from support.messages import errors, query, read, status, wire_of
from support.peers import daemon

DAY = 86400
ADDRESS, FORGED = "192.0.2.7", "203.0.113.99"
ALGORITHMS = ["RSASHA256", "RSASHA512", "ECDSAP256SHA256", "ECDSAP384SHA384", "ED25519", "ED448"]
_RECORDS = f"""
@ MX 5 Post
shop A {ADDRESS}
post A 192.0.2.25
deep.hollow A {ADDRESS}
*.any A {ADDRESS}
taken.any A 192.0.2.8
*.via CNAME shop.hashed.org.
away CNAME shop.open.org.
gone CNAME nope.hashed.org.
round CNAME about
about CNAME round
old DNAME hashed.org.
sip NAPTR 1 1 "U" "E2U+Sip" "" Post
"""


class Zone(NamedTuple):
    name: str
    algorithm: str | None = "ECDSAP256SHA256"
    options: tuple[str, ...] = ()  # for ldns-signzone
    has_ds: bool = True
    days: tuple[int, int] = (-1, 20)


_NSEC3 = ("-n", "-t", "0")
_ZONES = [  # children first
    *(Zone(f"{algorithm.lower()}.org.", algorithm) for algorithm in ALGORITHMS),
    Zone("child.walked.org."),
    Zone("open.walked.org.", None),
    Zone("walked.org."),
    Zone("hashed.org.", options=("-n", "-t", "3", "-s", "c0ffee")),
    Zone("optout.org.", options=(*_NSEC3, "-p")),
    Zone("slow.org.", options=("-n", "-t", "151")),
    Zone("lone.open.org."),
    Zone("open.org.", None),
    Zone("island.org.", has_ds=False),
    Zone("dsa.org.", "DSA"),
    Zone("late.org.", days=(-20, -2)),
    Zone("early.org.", days=(2, 20)),
    Zone("org.", options=_NSEC3),
    Zone(".", "RSASHA256"),
]


def _tag_of(key_file):
    return int(key_file.rpartition("+")[2])


class SignedWorld:
    def __init__(self, folder):
        self.port = unused_port()
        self.made = int(time.time())
        self.ds = {}
        self.key_files = {}
        self._folder = folder
        self._replies = {}
        self.files = {zone.name: self._write(zone) for zone in _ZONES}

    def _run(self, name, *arguments):
        line = [program(name), *map(str, arguments)]
        return subprocess.check_output(line, cwd=self._folder, text=True, stderr=subprocess.PIPE)

    def _write(self, zone):
        lines = [f"$ORIGIN {zone.name}", "$TTL 600", "@ SOA ns.test. me.test. 1 2 3 4 60"]
        lines += ["@ NS ns.test.", _RECORDS if zone.name not in (".", "org.") else ""]
        for child in _ZONES:
            if child is not zone and (child.name.partition(".")[2] or ".") == zone.name:
                lines.append(f"{child.name} NS ns.test.")
                lines.append(self.ds.get(child.name, "") if child.has_ds else "")
        path = self._folder / f"zone-{zone.name}txt"
        path.write_text("\n".join(lines) + "\n")
        if zone.algorithm is None:
            return path
        keys = self._make_keys(zone)
        self.key_files[zone.name] = self._folder / f"{keys[0]}.key"
        self.ds[zone.name] = self._run("ldns-key2ds", "-n", "-2", f"{keys[0]}.key")
        start, end = (self.made + days * DAY for days in zone.days)
        self._run("ldns-signzone", *zone.options, "-i", start, "-e", end, path, *keys)
        return f"{path}.signed"

    def _make_keys(self, zone):
        """The file names of a KSK and a ZSK, whose tags are neither equal nor adjacent.

        ldns-keygen names a file by its tag, so an equal one overwrites the KSK and leaves the zone
        with no DS. ldns-signzone may take one key for the other if the tags are adjacent.
        """
        size = ["-b", 1024] if "SA" in zone.algorithm[:3] else []
        keygen = ["ldns-keygen", "-a", zone.algorithm, *size]
        while True:
            ksk = self._run(*keygen, "-k", zone.name).strip()
            zsk = self._run(*keygen, zone.name).strip()
            if abs(_tag_of(ksk) - _tag_of(zsk)) > 1:
                return ksk, zsk

    @contextlib.contextmanager
    def serving(self):
        unset = ["username", "database", "pidfile", "zonelistfile", "xfrdfile", "zonesdir"]
        lines = ["server:", f"ip-address: 127.0.0.1@{self.port}", *(f'{n}: ""' for n in unset)]
        lines += [f'xfrdir: "{self._folder}"', "remote-control:", "control-enable: no"]
        for name, path in self.files.items():
            lines += ["zone:", f'name: "{name}"', f'zonefile: "{path}"']
        config = self._folder / "nsd.conf"
        config.write_text("\n".join(lines) + "\n")
        with daemon(self.port, "nsd", "-d", "-c", config) as process:
            yield self
            process.terminate()  # so that it ends its children
            process.wait()

    def lookup(self, name, rdtype="A"):
        """The true reply, as a message that may be altered."""
        if (name, rdtype) not in self._replies:
            asked = query(name, rdtype, want_dnssec=True)
            self._replies[name, rdtype] = wire_of(dns.query.tcp(asked, "127.0.0.1", 5, self.port))
        return dns.message.from_wire(self._replies[name, rdtype])

    def sign(self, zone, record):
        """Return a record as text, with its signature. Use this for cases ldns-signzone omits."""
        # Imported late, after the relay has imported it with its warnings silenced.
        import dns.dnssec

        name, ttl, rdtype, data = record.split(maxsplit=3)
        rrset = dns.rrset.from_text(name, int(ttl), "IN", rdtype, data)
        key_file = self.key_files[zone]
        secret = key_file.with_suffix(".private").read_text().split("PrivateKey:")[1].split()[0]
        private = ec.derive_private_key(int.from_bytes(base64.b64decode(secret)), ec.SECP256R1())
        dnskey = dns.dnssec.make_dnskey(private.public_key(), "ECDSAP256SHA256", flags=257)
        signer, dates = dns.name.from_text(zone), (self.made - DAY, self.made + DAY)
        rrsig = dns.dnssec.sign(rrset, private, signer, dnskey, *dates)
        return [rrset, dns.rrset.from_rdata(rrset.name, rrset.ttl, rrsig)]

    def answer(self, question):
        asked = question.question[0]
        reply = self.lookup(str(asked.name), dns.rdatatype.to_text(asked.rdtype))
        reply.id = question.id
        return reply


class ValidatingBench(Bench):
    """A validating relay.

    `alter(reply)` may change any reply in place, and `replies` replace chosen replies.
    """

    def __init__(self, world, anchors=None, skipped=(), **more):
        self.world = world
        self.date = world.made
        self.alter = lambda reply: None
        self.replies = {}
        trust = {"dnssec": True, "anchors": anchors or [world.ds["."]], "dnssec_skip": skipped}
        super().__init__(now=lambda: self.now, validates=True, **trust, **more)
        self.validator = self.stages[-2]
        self.upstream.behave = self._behave

    @property
    def now(self):
        return self.date + self.clock.seconds()

    def _behave(self, request):
        question = dns.message.from_wire(request.for_upstream(1))
        reply = self.world.answer(question)
        if other := self.replies.get((request.name, dns.rdatatype.to_text(request.type))):
            reply.answer, reply.authority = other.answer, other.authority
            reply.set_rcode(other.rcode())
        self.alter(reply)
        return succeed(Reply.parse(wire_of(reply)))

    def exchange(self, name, rdtype="A", want_dnssec=True, **options):
        packet = query(name, rdtype, want_dnssec=want_dnssec, **options).to_wire()
        sent = self.send(packet, channel=Channel.STREAM)
        self.clock.advance(0)
        return sent[0]

    def ask(self, name, rdtype="A", **options):
        return read(self.exchange(name, rdtype, **options))

    def outcome(self, name, rdtype="A", **options):
        return outcome(self.ask(name, rdtype, **options))


def outcome(reply):
    """Such as "secure 192.0.2.7", "insecure NXDOMAIN", "secure NOERROR" or "bogus 7"."""
    if status(reply) == "SERVFAIL":
        assert not reply.answer
        return f"bogus {errors(reply)[0]:d}"
    addresses = [r.address for rrset in reply.answer if rrset.rdtype == 1 for r in rrset]
    security = "secure" if reply.flags & dns.flags.AD else "insecure"
    return f"{security} {' '.join(addresses) or status(reply)}"


def remove(reply, *types):
    """Remove the records of these numeric types, and their signatures."""
    for section in reply.sections[1:]:
        section[:] = [rrset for rrset in section if not {rrset.rdtype, rrset.covers} & {*types}]


def strip(reply):
    """Remove the DNSSEC records, as many routers do."""
    types = dns.rdatatype
    remove(reply, types.RRSIG, types.NSEC, types.NSEC3, types.DNSKEY, types.DS)


def forge(reply):
    for rrset in reply.answer:
        if rrset.rdtype == dns.rdatatype.A:
            forged = rrset[0].replace(address=FORGED)
            rrset.clear()
            rrset.add(forged)
