"""The lease files of dnsmasq, odhcpd, ISC dhcpd and Kea."""

import csv
import datetime
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple, TypeVar

from dnsrelay.addresses import is_address, parse_address
from dnsrelay.identity import LONGEST_NAME, is_device_name, normalize_mac
from dnsrelay.lists.compiling.text import numbered_lines

T = TypeVar("T")

NO_END = float("inf")
ENDED = 0.0

_EARLIEST_DATE = 10**9  # without a clock, dnsmasq writes a lease's duration, not its end
_ISC_START = re.compile(r'(lease\s+[\d.]+|ia[-_][nt]a\s+.*)\s*\{|server-duid\s+"')
_ISC_TOKEN = re.compile(r'"(?:[^"\\\n]|\\.)*"|#.*|[{};]|[^\s{};"]+')
_NOT_IN_A_LABEL = re.compile(r"(?:\\\d{3}|[^a-z0-9_])+")  # ISC and DNS escape with three digits
_DNSMASQ_OTHER_LINES = ("duid", "vendorclass", "agent-info")


class Lease(NamedTuple):
    address: str
    mac: str
    name: str  # one DNS label, or empty
    end: float


class LeaseFile(NamedTuple):
    leases: list[Lease]  # includes expired leases, which override earlier ones for the address
    skipped: int


def parse_leases(data: bytes) -> LeaseFile:
    lines = [line for _, line in numbered_lines(data)]
    if lines and {"address", "expire"} <= set(lines[0].replace('"', "").split(",")):
        return _each(_kea_rows(lines), _kea)
    if any(map(_ISC_START.match, lines)):
        return _each(_isc_blocks("\n".join(lines)), _isc)
    return _each(filter(None, map(str.split, lines)), _line)


def host_label(text: str) -> str:
    """Turn the name that a device chose for itself into a safe DNS label, or ""."""
    first = text.lower().lstrip(".").partition(".")[0]
    label = _NOT_IN_A_LABEL.sub("-", first.replace("'", ""))[:LONGEST_NAME].strip("-")
    return label if is_device_name(label) else ""


def _each(entries: Iterable[T], read: Callable[[T], list[Lease]]) -> LeaseFile:
    leases, skipped = [], 0
    for entry in entries:
        try:
            leases += read(entry)
        except (ValueError, LookupError, OverflowError):
            skipped += 1
    return LeaseFile(leases, skipped)


def _lease(address: str, mac: str, name: str, end: float) -> Lease:
    return Lease(str(parse_address(address)), normalize_mac(mac), host_label(name), end)


def _mac_in_duid(duid: str) -> str:
    """Two kinds of DHCPv6 identifier end in an Ethernet address (RFC 8415, section 11)."""
    digits = duid.replace(":", "").lower()
    if re.fullmatch(r"(00010001[\da-f]{8}|00030001)[\da-f]{12}", digits):
        return bytes.fromhex(digits[-12:]).hex(":")
    return ""


def _dnsmasq(words: list[str]) -> list[Lease]:
    end, hardware, address, name, *rest = words
    if ":" in address:
        hardware = _mac_in_duid(rest[0]) if rest else ""
    until = float(int(end)) if int(end) > _EARLIEST_DATE else NO_END
    return [_lease(address, hardware, name, until)]


def _odhcpd(words: list[str]) -> list[Lease]:
    _, _, client, iaid, name, end, _, _, *addresses = words
    mac = _mac_in_duid(client)
    if iaid == "ipv4":
        mac = normalize_mac(client) or bytes.fromhex(client).hex(":")
    if name.startswith("broken\\x20"):
        name = ""
    until = NO_END if int(end) < 0 else float(int(end))
    hosts = [text.partition("/") for text in addresses]
    whole = [host for host, _, size in hosts if size == ("128" if ":" in host else "32")]
    return [_lease(host, mac, name, until) for host in whole]


def _line(words: list[str]) -> list[Lease]:
    if words[0] == "#" and "/" in words[-1] and is_address(words[-1].partition("/")[0]):
        return _odhcpd(words)
    if words[0].startswith("#") or words[0] in _DNSMASQ_OTHER_LINES or is_address(words[0]):
        return []  # odhcpd repeats its leases as hosts lines
    return _dnsmasq(words)


def _kea_rows(lines: list[str]) -> Iterator[dict[str, str]]:
    header = lines[0].replace('"', "").split(",")
    for line in lines[1:]:
        cells: list[str] = []
        with suppress(csv.Error):
            cells = next(csv.reader([line]))
        if cells != header:
            yield dict(zip(header, cells, strict=False))


def _kea(row: dict[str, str]) -> list[Lease]:
    if row.get("lease_type", "0") != "0":
        return []
    is_active = int(row.get("state", "0")) == 0 and int(row["valid_lifetime"]) > 0
    mac = normalize_mac(row.get("hwaddr", "")) or _mac_in_duid(row.get("duid", ""))
    end = float(int(row["expire"])) if is_active else ENDED
    return [_lease(row["address"], mac, row["hostname"].replace("&#x2c", ","), end)]


def _isc_blocks(text: str) -> Iterator[dict[str, str]]:
    """Yield each lease's statements, keyed by their first word. The address is under `lease`."""
    blocks: list[dict[str, str]] = []
    words: list[str] = []
    for token in _ISC_TOKEN.findall(text):
        if token == "{":
            is_lease = len(words) == 2 and words[0] in ("lease", "iaaddr")
            blocks.append({"lease": words[1]} if is_lease else {})
        elif token == "}" and blocks:
            if "lease" in (block := blocks.pop()):
                yield block
        elif token == ";" and blocks and words:
            key_size = 2 if words[0] == "set" else 1
            blocks[-1][" ".join(words[:key_size])] = " ".join(words[key_size:])
        elif token not in ("}", ";"):
            words += [] if token.startswith("#") else [token]
            continue
        words = []


def _isc(block: dict[str, str]) -> list[Lease]:
    is_active = block.get("binding", "state active") == "state active" and "abandoned" not in block
    name = block.get("client-hostname") or block.get("set ddns-fwd-name", "").removeprefix("= ")
    mac = block.get("hardware", "").removeprefix("ethernet ")
    end = _isc_end(block.get("ends", "never")) if is_active else ENDED
    return [_lease(block["lease"], mac, name.strip('"'), end)]


def _isc_end(text: str) -> float:
    if text == "never":
        return NO_END
    if text.startswith("epoch "):
        return float(int(text.removeprefix("epoch ")))
    year, month, day, hour, minute, second = map(int, re.findall(r"\d+", text)[1:])
    moment = datetime.datetime(year, month, day, hour, minute, second, tzinfo=datetime.UTC)
    return moment.timestamp()
