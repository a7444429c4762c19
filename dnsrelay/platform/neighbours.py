"""The system's neighbour table: the MAC at each IPv4 and IPv6 address on its links."""

import ctypes
import socket
import struct
import sys
from collections.abc import Iterator
from contextlib import suppress

from dnsrelay.addresses import address_text
from dnsrelay.platform import PORTABLE

Neighbours = dict[str, str]

_DISCARD_PORT = 9
_MAX_LINKS = 16

# Linux: rtnetlink(7)
_NETLINK_HEADER = struct.Struct("=IHHII")
_NEIGHBOUR_HEADER = struct.Struct("=B3xiHBB")
_ATTRIBUTE = struct.Struct("=HH")
_NLMSG_ERROR, _NLMSG_DONE, _RTM_NEWNEIGH, _RTM_GETNEIGH = 2, 3, 28, 30
_DUMP_REQUEST = 0x301
_RTMGRP_NEIGH = 4
_NDA_DST, _NDA_LLADDR = 1, 2
_NUD_WITHOUT_MAC = 0x01 | 0x20 | 0x40  # incomplete, failed, and no ARP on the link

# macOS: route(4)
_CTL_NET, _PF_ROUTE, _NET_RT_FLAGS, _RTF_LLINFO = 4, 17, 2, 0x400
_ROUTE_HEADER_SIZE = 92

# Windows: the address, physical address, physical address length and state of MIB_IPNET_ROW2
_WINDOWS_ROW = struct.Struct("<28s12x32sII8x")
_WINDOWS_TABLE_HEADER_SIZE = 8
_NLNS_INCOMPLETE = 1


def read_neighbours() -> Neighbours:
    """Return the neighbour table, or an empty one if the system does not provide it."""
    with suppress(OSError):
        if sys.platform == "linux":
            return _read_netlink()
        if sys.platform == "darwin":
            return parse_routes(_read_routes(socket.AF_INET) + _read_routes(socket.AF_INET6))
        if sys.platform == "win32":
            return parse_windows_rows(_read_windows_rows())
    return {}


def open_notifications() -> socket.socket | None:
    """Return a socket that reports table changes for `parse_netlink`, or None if we must poll."""
    if sys.platform == "linux" and not PORTABLE:
        with suppress(OSError):
            sock = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
            sock.bind((0, _RTMGRP_NEIGH))
            sock.setblocking(False)
            return sock
    return None


def solicit(address: str) -> None:
    """Make the kernel look up an address's MAC, by sending an empty datagram to the address."""
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    with suppress(OSError), socket.socket(family, socket.SOCK_DGRAM) as sock:
        sock.setblocking(False)
        targets: list[tuple[object, ...]] = [(address, _DISCARD_PORT)]
        if address.startswith("fe80:"):  # it may be on any link
            links = socket.if_nameindex()[:_MAX_LINKS]
            targets = [(address, _DISCARD_PORT, 0, index) for index, _ in links]
        for target in targets:
            with suppress(OSError):
                sock.sendto(b"", target)


def _entry(address: bytes, mac: bytes) -> Neighbours:
    is_unicast = len(mac) == 6 and any(mac) and not mac[0] & 1
    return {address_text(address): mac.hex(":")} if is_unicast and len(address) in (4, 16) else {}


def _padded(size: int) -> int:
    return (size + 3) // 4 * 4


def _read_netlink() -> Neighbours:
    found: Neighbours = {}
    if sys.platform == "linux":
        with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as sock:
            sock.settimeout(1)
            size = _NETLINK_HEADER.size + _NEIGHBOUR_HEADER.size
            header = _NETLINK_HEADER.pack(size, _RTM_GETNEIGH, _DUMP_REQUEST, 1, 0)
            sock.send(header.ljust(size, b"\0"))
            while data := sock.recv(65536):
                found |= parse_netlink(data)
                if any(kind in (_NLMSG_DONE, _NLMSG_ERROR) for kind, _ in _messages(data)):
                    break
    return found


def _messages(data: bytes) -> Iterator[tuple[int, bytes]]:
    offset = 0
    while offset + _NETLINK_HEADER.size <= len(data):
        size, kind, *_ = _NETLINK_HEADER.unpack_from(data, offset)
        yield kind, data[offset + _NETLINK_HEADER.size : offset + size]
        offset += _padded(max(size, _NETLINK_HEADER.size))


def parse_netlink(data: bytes) -> Neighbours:
    found: Neighbours = {}
    for kind, body in _messages(data):
        if kind != _RTM_NEWNEIGH:
            continue
        family, _, state, _, _ = _NEIGHBOUR_HEADER.unpack_from(body)
        attributes = {}
        offset = _NEIGHBOUR_HEADER.size
        while offset + _ATTRIBUTE.size <= len(body):
            size, attribute = _ATTRIBUTE.unpack_from(body, offset)
            attributes[attribute] = body[offset + _ATTRIBUTE.size : offset + size]
            offset += _padded(max(size, _ATTRIBUTE.size))
        if family in (socket.AF_INET, socket.AF_INET6) and not state & _NUD_WITHOUT_MAC:
            found |= _entry(attributes.get(_NDA_DST, b""), attributes.get(_NDA_LLADDR, b""))
    return found


def _read_routes(family: int) -> bytes:
    sysctl = ctypes.CDLL(None).sysctl
    name = (ctypes.c_int * 6)(_CTL_NET, _PF_ROUTE, 0, family, _NET_RT_FLAGS, _RTF_LLINFO)
    size, nothing = ctypes.c_size_t(), ctypes.c_size_t(0)
    if sysctl(name, len(name), None, ctypes.byref(size), None, nothing):
        return b""
    size.value += 4096  # the table may grow meanwhile
    buffer = ctypes.create_string_buffer(size.value)
    if sysctl(name, len(name), buffer, ctypes.byref(size), None, nothing):
        return b""
    return buffer.raw[: size.value]


def parse_routes(data: bytes) -> Neighbours:
    """Each message is a header, the neighbour's sockaddr_in or _in6, and its sockaddr_dl."""
    found: Neighbours = {}
    offset = 0
    while (size := int.from_bytes(data[offset : offset + 2], sys.byteorder)) > _ROUTE_HEADER_SIZE:
        body = data[offset + _ROUTE_HEADER_SIZE : offset + size]
        offset += size
        address = body[4:8] if body[1] == socket.AF_INET else body[8:24]
        if len(address) == 16 and address.startswith(b"\xfe\x80"):
            # The kernel stores the interface index in these two bytes.
            address = address[:2] + bytes(2) + address[4:]
        link = body[_padded(body[0]) :]
        if len(link) >= 8:
            name_size, mac_size = link[5], link[6]
            found |= _entry(address, link[8 + name_size : 8 + name_size + mac_size])
    return found


def _read_windows_rows() -> bytes:
    rows = b""
    if sys.platform == "win32":
        library, table = ctypes.windll.iphlpapi, ctypes.c_void_p()
        if library.GetIpNetTable2(socket.AF_UNSPEC, ctypes.byref(table)) == 0 and table.value:
            size = ctypes.c_uint32.from_address(table.value).value * _WINDOWS_ROW.size
            rows = ctypes.string_at(table.value + _WINDOWS_TABLE_HEADER_SIZE, size)
            library.FreeMibTable(table)
    return rows


def parse_windows_rows(rows: bytes) -> Neighbours:
    found: Neighbours = {}
    for sockaddr, mac, mac_size, state in _WINDOWS_ROW.iter_unpack(rows):
        if state > _NLNS_INCOMPLETE:
            address = sockaddr[4:8] if sockaddr[0] == socket.AF_INET else sockaddr[8:24]
            found |= _entry(address, mac[:mac_size])
    return found
