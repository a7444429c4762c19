"""The tables of macOS and Windows, laid out as in their headers. Linux's is read for real."""

import socket
import struct
import sys

from dnsrelay.platform.neighbours import parse_routes, parse_windows_rows

MAC = bytes.fromhex("020000000021")
V4 = socket.inet_aton("10.0.0.5")
V6 = socket.inet_pton(socket.AF_INET6, "fe80::5")
BOTH = {"10.0.0.5": MAC.hex(":"), "fe80::5": MAC.hex(":")}


def route(sockaddr, mac):
    link = struct.pack("BBHBBBB12s", 20, 18, 4, 6, 3, len(mac), 0, b"en0" + mac)
    size = 92 + len(sockaddr) + len(link)
    return size.to_bytes(2, sys.byteorder) + bytes(90) + sockaddr + link


def test_macos():
    v4 = bytes([16, 2, 0, 0]) + V4 + bytes(8)
    v6 = bytes([28, 30]) + bytes(6) + V6[:2] + b"\0\4" + V6[4:] + bytes(4)
    incomplete = route(v4.replace(V4, bytes([10, 0, 0, 6])), b"")
    assert parse_routes(route(v4, MAC) + incomplete + route(v6, MAC)) == BOTH


def row(sockaddr, mac=MAC, state=5):
    return sockaddr.ljust(40, b"\0") + mac.ljust(32, b"\0") + struct.pack("<IIII", 6, state, 0, 0)


def test_windows():
    other = b"\2\0\0\0" + bytes([10, 0, 0, 255])
    rows = [
        row(b"\2\0\0\0" + V4),
        row(b"\x17\0" + bytes(6) + V6),
        row(other, b"\xff" * 6),
        row(other, state=1),
    ]
    assert parse_windows_rows(b"".join(rows)) == BOTH
