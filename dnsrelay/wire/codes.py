"""The DNS protocol constants that the relay uses."""

import dns.rcode
import dns.rdatatype

HEADER_SIZE = 12
CLASSIC_UDP_SIZE = 512
EDNS_UDP_SIZE = 1232  # fits the smallest IPv6 MTU, so nothing is fragmented
STREAM_SIZE = 65535

# Header flags
QR = 0x8000
OPCODE = 0x7800
AA = 0x0400
TC = 0x0200
RD = 0x0100
RA = 0x0080
AD = 0x0020
CD = 0x0010

# Response codes
NOERROR = 0
FORMERR = 1
SERVFAIL = 2
NXDOMAIN = 3
NOTIMP = 4
REFUSED = 5
YXDOMAIN = 6
BADVERS = 16

# Types
A = 1
NS = 2
CNAME = 5
SOA = 6
PTR = 12
TXT = 16
AAAA = 28
DNAME = 39
OPT = 41
DS = 43
RRSIG = 46
NSEC = 47
DNSKEY = 48
NSEC3 = 50
SVCB = 64
HTTPS = 65
NXNAME = 128  # in a compact denial, it marks a name that does not exist (RFC 9824)
TSIG = 250
IXFR = 251
AXFR = 252
ANY = 255
CAA = 257

# Classes
IN = 1

# EDNS
DO = 0x8000
OPTION_PADDING = 12
OPTION_ERROR = 15

# Extended DNS Errors (RFC 8914)
EDE_OTHER = 0
EDE_STALE = 3
EDE_BLOCKED = 15
EDE_PROHIBITED = 18
EDE_UNREACHABLE = 22
EDE_NETWORK = 23

_TYPE_NAMES = {int(rdtype): rdtype.name for rdtype in dns.rdatatype.RdataType}


def type_name(rdtype: int) -> str:
    return _TYPE_NAMES.get(rdtype) or f"TYPE{rdtype}"


def type_number(name: str) -> int:
    try:
        return int(dns.rdatatype.from_text(name))
    except (dns.rdatatype.UnknownRdatatype, ValueError):
        raise ValueError(f"{name!r} is not a record type such as A, AAAA or MX") from None


def rcode_name(rcode: int) -> str:
    return dns.rcode.to_text(dns.rcode.Rcode.make(rcode))
