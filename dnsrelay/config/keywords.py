"""Settings that a program gives as keyword arguments."""

import ipaddress
import os
from collections.abc import Iterable, Mapping
from datetime import timedelta
from typing import Any

from dnsrelay.addresses import endpoint_text
from dnsrelay.config.flags import Flags
from dnsrelay.config.settings import OPTIONS
from dnsrelay.errors import suggestion
from dnsrelay.resolvers.arguments import is_host_and_port, one_or_many

_TABLES = ("device", "group")
_NEVER_EMPTY = ("upstream", "allow_client")  # an empty list would silently mean the default
_IP = ipaddress.IPv4Address | ipaddress.IPv6Address | ipaddress.IPv4Network | ipaddress.IPv6Network


def as_flags(keywords: Mapping[str, Any]) -> Flags:
    """Convert keyword arguments to the form of the settings file.

    A value of None means the default. Raises TypeError or ValueError.
    """
    known = [name.replace("-", "_") for name in (*OPTIONS, *_TABLES)]
    flags = {}
    for keyword, value in keywords.items():
        if keyword not in known:
            hint = suggestion(keyword, known) or ". docs/settings.md lists the settings."
            raise TypeError(f"unknown setting {keyword!r}{hint}")
        if value is not None:
            flags[keyword.replace("_", "-")] = _flag(keyword, value)
    return flags


def _flag(keyword: str, value: Any) -> Any:
    if keyword in _TABLES:
        if not (isinstance(value, Mapping) and all(isinstance(v, Mapping) for v in value.values())):
            raise TypeError(f"{keyword} takes a dict that maps each name to a dict of its keys")
        return {str(name): _plain(keyword, table) for name, table in value.items()}
    if keyword == "log_file":
        raise ValueError("log_file is for the daemon. Add an observer to twisted.logger instead.")
    if keyword == "forward" and isinstance(value, Mapping):  # the form that UpstreamResolver takes
        return [one for zone, servers in value.items() for one in _forwards(zone, servers)]
    form = OPTIONS[keyword.replace("_", "-")].value
    if form and isinstance(value, bool) and (value or "off" not in form):
        raise TypeError(f"{keyword} takes {form}, not {value}")
    plain = _plain(keyword, value)
    if plain == [] and keyword in _NEVER_EMPTY:
        raise ValueError(f"{keyword} is empty. Name at least one, or leave it out for the default.")
    return plain


def _forwards(zone: Any, servers: Any) -> list[str]:
    zone, servers = _plain("forward", zone), _plain("forward", one_or_many(servers))
    if not servers:
        raise ValueError(f"forward[{zone!r}] is empty. Name at least one server.")
    return [f"{zone}={server}" for server in servers]


def _plain(keyword: str, value: Any) -> Any:
    if isinstance(value, timedelta):
        value = value.total_seconds()
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if isinstance(value, str | int | float):
        return value
    if isinstance(value, bytes | os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, _IP):
        return str(value)
    if is_host_and_port(value):
        return endpoint_text(*value)
    if isinstance(value, Mapping):
        given = {key: item for key, item in value.items() if item is not None}
        return {str(key).replace("_", "-"): _plain(keyword, item) for key, item in given.items()}
    if isinstance(value, Iterable):
        return [_plain(keyword, item) for item in value]
    raise TypeError(f"{keyword} cannot take {value!r:.80}. Give a string, a number or a Path.")
