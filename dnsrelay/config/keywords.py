"""Settings that a program gives as keyword arguments."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from dnsrelay.config.flags import Flags
from dnsrelay.config.settings import OPTIONS
from dnsrelay.errors import suggestion
from dnsrelay.resolvers.arguments import is_host_and_port, one_or_many
from dnsrelay.wire.addresses import endpoint_text

_TABLES = ("device", "group")


def as_flags(keywords: Mapping[str, Any]) -> Flags:
    """In the form of the settings file. None stands for the default. Raises TypeError."""
    known = [name.replace("-", "_") for name in (*OPTIONS, *_TABLES)]
    flags = {}
    for keyword, value in keywords.items():
        if keyword not in known:
            hint = suggestion(keyword, known) or ". docs/settings.md lists the settings."
            raise TypeError(f"unknown setting {keyword!r}{hint}")
        if keyword == "forward" and isinstance(value, Mapping):  # as for UpstreamResolver
            value = [f"{zone}={_plain(one)}" for zone in value for one in one_or_many(value[zone])]
        if keyword in _TABLES and isinstance(value, Mapping):
            flags[keyword] = {str(name): _plain(table) for name, table in value.items()}
        elif value is not None:
            flags[keyword.replace("_", "-")] = _plain(value)
    return flags


def _plain(value: Any) -> Any:
    if isinstance(value, str | bytes | int | float):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if is_host_and_port(value):
        return endpoint_text(*value)
    if isinstance(value, Mapping):
        return {str(key).replace("_", "-"): _plain(item) for key, item in value.items()}
    # An IP network can be iterated too, but is meant as one value.
    if isinstance(value, Iterable) and not hasattr(value, "prefixlen"):
        return [_plain(item) for item in value]
    return str(value)
