"""Parsers for the values of settings. Each raises a ValueError that names the expected form."""

import re
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import TypeVar

from dnsrelay.addresses import parse_address
from dnsrelay.errors import suggestion
from dnsrelay.identity import normalize_mac
from dnsrelay.lists.sources import catalog
from dnsrelay.lists.sources.spec import ListSpec
from dnsrelay.upstream.address import UpstreamAddress
from dnsrelay.upstream.redaction import redact_typed
from dnsrelay.wire import names

Choice = TypeVar("Choice", bound=StrEnum)

_UNITS = {"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 7 * 86400}
_DURATION_PART = re.compile(r"(\d+(?:\.\d+)?) ?([smhdw])[a-z]* ?")
_UNIT_WORDS = re.compile(r"s(ec(ond)?s?)?|m(in(ute)?s?)?|h(rs?|ours?)?|d(ays?)?|w(eeks?)?")
_LONGEST_DURATION = 2**31 - 1


def path(text: str) -> Path:
    if not text or "\0" in text:
        raise ValueError(f"{text!r} is not a path")
    try:
        return Path(text).expanduser()
    except RuntimeError:
        return Path(text)


def list_source(text: str) -> ListSpec:
    """Parse a path, a URL, or a name from the catalogue."""
    if text.startswith(catalog.PREFIX):
        return ListSpec.from_catalog(text)
    return ListSpec.from_url(text) if "://" in text else ListSpec(path(text))


def remote_list(text: str) -> ListSpec:
    """Parse a list that was given through the API, which must not name a local file."""
    spec = list_source(text)
    if isinstance(spec.source, Path) or not text.isprintable():
        raise ValueError("it must begin with http://, https:// or catalog:")
    return spec


def list_table(table: dict[str, object]) -> ListSpec | None:
    """Parse a list written as { source = "...", exact = true }. Returns None if it is disabled."""
    keys = (*ListSpec._fields, "enabled")
    for key in table.keys() - keys:
        raise ValueError(f"a list has no key {key!r}{suggestion(key, keys)}")
    source, exact, name = table.get("source"), table.get("exact"), table.get("name", "")
    if not (isinstance(source, str) and isinstance(exact, bool | None) and isinstance(name, str)):
        raise ValueError('write a list as { source = "FILE or URL", exact = true, name = "Ads" }')
    spec = list_source(source)
    if not switch(str(table.get("enabled", True))):
        return None
    return ListSpec(spec.source, spec.exact if exact is None else exact, name.strip() or spec.name)


def number(lowest: int, highest: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if re.fullmatch(r"\d{1,12}", text.strip()) and lowest <= int(text) <= highest:
            return int(text)
        raise ValueError(f"{text!r} is not a whole number from {lowest} to {highest}")

    return parse


port = number(1, 65535)


def duration(text: str) -> int:
    """Parse `90`, `10m` or `1h30m` into whole seconds."""
    spelled = text.strip().lower()
    spelled += "s" if spelled.isdecimal() else ""
    known_units = all(_UNIT_WORDS.fullmatch(word) for word in re.findall("[a-z]+", spelled))
    if spelled and known_units and not _DURATION_PART.sub("", spelled):
        seconds = sum(float(n) * _UNITS[unit] for n, unit in _DURATION_PART.findall(spelled))
        if seconds <= _LONGEST_DURATION:
            return round(seconds)
    raise ValueError(f"{text!r} is not a length of time, such as 90s, 10m, 2h or 1d")


def short_duration(text: str) -> float:
    """Parse `0`, `1.5`, `1.5s` or `500ms` into seconds, keeping any fraction."""
    if match := re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?(ms|s|)", text.strip().lower()):
        return float(match[1]) / (1000 if match[2] == "ms" else 1)
    try:
        return duration(text)
    except ValueError:
        raise ValueError(f"{text!r} is not a length of time, such as 0, 500ms or 2s") from None


def switch(text: str) -> bool:
    word = text.strip().lower()
    if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise ValueError(f"{text!r} is not true or false")
    return word in ("true", "yes", "on", "1")


def level(text: str) -> int:
    return int(text) if text.strip().isdecimal() else int(switch(text))


def interface(text: str) -> str:
    host = text.strip().strip("[]")
    try:
        address = parse_address(host)
    except ValueError:
        raise ValueError(
            f"{text!r} is not an IP address; 0.0.0.0 and :: mean all of this machine's addresses"
        ) from None
    return host if "%" in host else str(address)


def web(text: str) -> tuple[str, int] | str:
    if text.strip().lower() in ("off", "false"):
        return "off"
    host, _, number_text = text.strip().rpartition(":")
    try:
        host = interface("127.0.0.1" if host in ("", "localhost") else host)
        return host, number(0, 65535)(number_text)
    except ValueError:
        raise ValueError(f"{text!r} is not off, or an address such as 127.0.0.1:8053") from None


def one_of(choices: type[Choice]) -> Callable[[str], Choice]:
    def parse(text: str) -> Choice:
        try:
            return choices(text.strip().lower())
        except ValueError:
            *others, last = choices
            raise ValueError(f"{text!r} is not {', '.join(others)} or {last}") from None

    return parse


def zone(text: str) -> str:
    return names.normalize(text.strip().removeprefix("*").removeprefix("."))


def forward(text: str) -> tuple[str, UpstreamAddress]:
    name, equals, spec = text.partition("=")
    if not equals or "://" in name:  # the = may be in a URL's query string
        form = "ZONE=UPSTREAM, such as corp.example.com=10.0.0.53"
        raise ValueError(f"{redact_typed(text)!r} is not {form}")
    return zone(name), UpstreamAddress.parse(spec)


def device_id(text: str) -> str:
    try:
        return normalize_mac(text) or str(parse_address(text.strip()))
    except ValueError:
        raise ValueError(
            f"{text!r} is not a MAC or an address, such as 02:00:00:00:00:21 or 192.168.1.21"
        ) from None
