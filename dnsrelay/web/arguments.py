"""Parsing the arguments of an API request."""

import datetime
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from dnsrelay.config.values import duration
from dnsrelay.errors import UsageError, printable, suggestion
from dnsrelay.wire import names

T = TypeVar("T")

_LONGEST_SECONDS = 100 * 365 * 86400
# Finds the host of a link in a sentence. A URL inside another URL's path or query is skipped.
_LINK = re.compile(
    r"(?:(?<![=/])https?://(?:[^\s/?#]{0,200}@)?|(?<![^\s(<\"'])(?=www\.))"
    r"([^\s/?#:@\\<>()\[\]{}\"'`*|,;!\u2018-\u2026\xab\xbb\uff01\uff09\uff0c]+)",
    re.IGNORECASE,
)


class Arguments:
    """A request's arguments, from its query string and JSON body. Any other body is `upload`."""

    def __init__(self, values: Mapping[str, Any], upload: bytes | None = None) -> None:
        self._values = values
        self.upload = upload

    def get(self, key: str, parse: Callable[[str], T], default: T) -> T:
        value = self._values.get(key)
        if value is None or value == "":
            return default
        try:
            if not isinstance(value, str | int | float):
                raise ValueError("it must be text or a number")
            return parse(str(value))
        except ValueError as error:
            raise UsageError(f"{key}: {printable(str(error))}") from None

    def __contains__(self, key: str) -> bool:
        return self._values.get(key) is not None

    def texts(self, key: str, check: Callable[[str], object] = str) -> list[str]:
        """Return an array argument. `check` validates each item, but does not convert it."""
        items = self._values.get(key) or []
        if not (isinstance(items, list) and all(isinstance(item, str) for item in items)):
            raise UsageError(f"{key}: it must be an array of texts")
        if not all(item.isprintable() for item in items):
            raise UsageError(f"{key}: each must be one line of text")
        found = list(dict.fromkeys(filter(None, map(str.strip, items))))
        for item in found:
            Arguments({key: item}).need(key, check)
        return found

    def mapping(self, key: str) -> Mapping[str, Any]:
        if not isinstance(found := self._values.get(key) or {}, dict):
            raise UsageError(f"{key}: it must be an object")
        return found

    def need(self, key: str, parse: Callable[[str], T]) -> T:
        value = self.get(key, parse, None)
        if value is None:
            raise UsageError(f"{key} is missing")
        return value

    def refuse_all_but(self, *known: str) -> None:
        """Reject unknown fields. Use this if ignoring one could do more than the caller meant."""
        for key in self._values.keys() - known:
            hint = suggestion(key, known) or f". The fields are {', '.join(known)}."
            raise UsageError(f"unknown field {printable(key, 80)!r}{hint}")

    def end(self, now: float) -> float | None:
        """When a rule ends, from `for` or `until`."""
        seconds = self.get("for", duration, None)
        date = self.get("until", lambda text: _moment(text, now), None)
        if seconds is not None and date is not None:
            raise UsageError("give either a length of time or a date, not both")
        end = date if seconds is None else now + seconds
        if end is not None and end > now + _LONGEST_SECONDS:
            raise UsageError("that is over a century away; leave the end out instead")
        if end is not None and end <= now:
            raise UsageError("that time is already over; give one in the future")
        return end


def _moment(text: str, now: float) -> float:
    """Parse an end time. A date means the end of that day, and a time means its next occurrence."""
    day = datetime.timedelta(days=1)
    spelled = text.strip().replace("/", "-")
    try:
        if clock := re.fullmatch(r"(\d\d?):(\d\d)", spelled):
            today = datetime.datetime.fromtimestamp(now).date()
            moment = datetime.datetime.combine(today, datetime.time(int(clock[1]), int(clock[2])))
            return (moment if moment.timestamp() > now else moment + day).timestamp()
        if date := re.fullmatch(r"(\d{4})-(\d\d?)-(\d\d?)", spelled):
            return (datetime.datetime(int(date[1]), int(date[2]), int(date[3])) + day).timestamp()
        return datetime.datetime.fromisoformat(spelled).timestamp()
    except (ValueError, OverflowError, OSError):
        forms = "2027-01-31, '2027-01-31 18:00' or 18:00"
        raise ValueError(f"{text!r} is not a date such as {forms}") from None


def one_line(text: str) -> str:
    if not text.isprintable() or len(text) > 200:
        raise ValueError("it must be one short line of text")
    return text.strip()


def asked_name(text: str) -> str:
    """Parse a name, a URL, or text that contains a URL. A name may have the log's escapes."""
    text = text.strip()
    if text == "." or (re.search(r"\\\d{3}", text) and not re.search(r"\s|://", text)):
        return logged_name(text)
    if re.match(r"(?:[\w-]+\.)+[\w-]+[/?#]\S*\Z", text) and "://" in text:
        return names.from_url(f"http://{text}")  # the other URL is in this URL's path or query
    if re.search(r"\s|://", text) and (link := _LINK.search(text)):
        return names.normalize(link[1].rstrip("."))
    return names.from_url(text)


def logged_name(text: str) -> str:
    """Parse a name as the log writes it. There, `/` and `*` are ordinary characters."""
    try:
        return names.to_text(names.to_wire(text.removesuffix(".")))
    except ValueError:
        raise ValueError(f"{text[:80]!r} is not a domain name") from None


def is_host_name(name: str) -> bool:
    """Return whether a rule can be made for exactly this name from the log."""
    try:
        return names.normalize(name) == name
    except ValueError:
        return False


def name_part(text: str) -> str:
    try:
        return names.from_url(text)
    except ValueError:
        return text.strip().lower().encode(errors="replace").decode()
