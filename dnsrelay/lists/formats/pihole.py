"""Pi-hole's regular expressions, which have no slashes around them."""

import re
from typing import Any

from dnsrelay.addresses import is_null
from dnsrelay.lists.compiling import patterns
from dnsrelay.lists.compiling.templates import Parsed
from dnsrelay.lists.formats import adblock
from dnsrelay.wire import codes

_CERTAINLY_REGEX = re.compile(r"[\^(]|\.[*+]|.*\\\.|.*\$$|.*;(querytype|reply)=")
_POSSIBLY_REGEX = re.compile(r"[\[(\\]|\w\|\w|\{\d")
_NO_BROWSER_RULE = re.compile(r"\\\.|\$$|\[\w-\w|;(querytype|reply)=")
_CLASS = re.compile(r"\[\^?(?:\[:\w+:\]|\\.|[^\]])*\]")
# These indicate a URL rule: no text can follow $ in a regex, and names never contain / = & or %.
_ABOUT_A_URL = re.compile(r"\$[^|)]|[/=&%]")
# A pattern that matches two of these names matches nearly everything.
_UNRELATED_NAMES = ("qzjx.wvk", "www.kfbg.com", "yuhtrsnpl.dei0.org")
_BLOCKING_REPLIES = ("nxdomain", "refused", "none", "ip")


def recognises(word: str, among_browser_rules: bool) -> bool:
    """Whether the word is a regex. Browser rules look similar, and must never count as regexes."""
    outside_classes = _CLASS.sub("[", word.partition(";")[0])
    if _ABOUT_A_URL.search(outside_classes):
        return False
    if among_browser_rules:
        return bool(_NO_BROWSER_RULE.search(word))
    if _CERTAINLY_REGEX.match(word):
        return True
    return bool(_POSSIBLY_REGEX.search(outside_classes) and re.search("[a-z]{2}", outside_classes))


def parse(text: str) -> Parsed:
    regex, *extensions = text.split(";")
    options: dict[str, Any] = {}
    for extension in extensions:
        options |= _options(*extension.lower().partition("=")[::2])
    compiled = patterns.checked(regex)
    matched = sum(bool(compiled.search(name)) for name in _UNRELATED_NAMES)
    if matched >= (2 if _CERTAINLY_REGEX.match(text) else 1):
        if "only_types" not in options:
            raise ValueError(
                "it would match every name; if that is meant, write it between slashes"
            )
        options["no_data"] = True  # NXDOMAIN would also deny the name's other record types
    return [adblock.regex_rule(regex, text, options)]


def _options(key: str, value: str) -> dict[str, Any]:
    if key == "querytype":
        types = tuple(map(codes.type_number, value.removeprefix("!").split(",")))
        if value.startswith("!"):
            # Aliases are checked with the type CNAME, whatever type the client asked for.
            return {"only_types": (), "excluded_types": (*types, codes.CNAME)}
        return {"only_types": types}
    if key != "reply":
        raise ValueError(f"{key[:40]!r} is a Pi-hole extension that has no meaning here")
    if not (value == "nodata" or value in _BLOCKING_REPLIES or is_null(value)):
        raise ValueError("it points a name elsewhere; such lines belong in a --hosts table")
    return {"no_data": value == "nodata"}
