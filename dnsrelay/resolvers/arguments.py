"""Checking what a program passes to the public classes."""

from collections.abc import Iterable
from os import PathLike
from typing import Any

from dnsrelay.wire import names


def one_or_many(given: Any) -> list[Any]:
    """Return the argument as a list. A single string, path or (host, port) counts as one item."""
    if given is None:
        return []
    if isinstance(given, str | bytes | PathLike) or is_host_and_port(given):
        return [given]
    return list(given) if isinstance(given, Iterable) else [given]


def is_host_and_port(given: object) -> bool:
    return isinstance(given, tuple | list) and [*map(type, given)] == [str, int]


def domain_name(given: object, may_be_wildcard: bool = False) -> str:
    """Return the name in lower case and punycode. Raises TypeError or ValueError."""
    if isinstance(given, bytes):  # Twisted's records use bytes
        given = given.decode(errors="replace")
    if not isinstance(given, str):
        raise TypeError(f"a name must be a string, not {type(given).__name__}")
    if may_be_wildcard and given.startswith("*."):
        return "*." + names.normalize(given[2:])
    return names.normalize(given)
