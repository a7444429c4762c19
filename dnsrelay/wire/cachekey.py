"""The cache key, which is equal for all requests that get the same answer.

A key is the question with its name in lower case, followed by one byte for the DO and CD flags.
Only this module knows that layout. Other code reads a key with the slices below, as in `key[NAME]`,
which is faster than a function call.
"""

from dnsrelay.wire import codes

NAME = slice(None, -5)  # in wire format
QUESTION = slice(None, -1)  # the name, type and class
AFTER_THE_ROOT = slice(1, None)  # in a key for the root name, the part after the name


def make(question: bytes, flags: int) -> bytes:
    """Build a key. `flags` comes from `flags_for` or `flags_in`."""
    return question[:-4].lower() + question[-4:] + flags.to_bytes()


def flags_for(header_flags: int, dnssec_ok: bool) -> int:
    return header_flags & codes.CD | dnssec_ok


def flags_in(key: bytes) -> int:
    """Return the key's flags. The cache file stores this number, so its meaning must not change."""
    return key[-1]
