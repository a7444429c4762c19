"""Pi-hole's regular expressions, which have no slashes around them."""

import re
from typing import Any

from dnsrelay.addresses import is_null
from dnsrelay.lists.compiling import patterns
from dnsrelay.lists.compiling.templates import Parsed
from dnsrelay.lists.formats import adblock
from dnsrelay.wire import codes

_PLAINLY_ONE = re.compile(r"[\^(]|\.[*+]|.*\\\.|.*\$$|.*;(querytype|reply)=")
_PERHAPS_ONE = re.compile(r"[\[(\\]|\w\|\w|\{\d")
_NO_BROWSER_RULE = re.compile(r"\\\.|\$$|\[\w-\w|;(querytype|reply)=")
_CLASS = re.compile(r"\[\^?(?:\[:\w+:\]|\\.|[^\]])*\]")
# In a name's pattern, no text can follow $, and the others have nothing to match.
_ABOUT_A_URL = re.compile(r"\$[^|)]|[/=&%]")
# What matches two of them matches nearly everything.
_UNRELATED_NAMES = ("qzjx.wvk", "www.kfbg.com", "yuhtrsnpl.dei0.org")
_BLOCKING_REPLIES = ("nxdomain", "refused", "none", "ip")


def recognises(word: str, among_browser_rules: bool) -> bool:
    """Browser rules share much of the syntax, and must never be taken for one."""
    outside_classes = _CLASS.sub("[", word.partition(";")[0])
    if _ABOUT_A_URL.search(outside_classes):
        return False
    if among_browser_rules:
        return bool(_NO_BROWSER_RULE.search(word))
    if _PLAINLY_ONE.match(word):
        return True
    return bool(_PERHAPS_ONE.search(outside_classes) and re.search("[a-z]{2}", outside_classes))


def parse(text: str) -> Parsed:
    regex, *extensions = text.split(";")
    options: dict[str, Any] = {}
    for extension in extensions:
        options |= _options(*extension.lower().partition("=")[::2])
    compiled = patterns.checked(regex)
    matched = sum(bool(compiled.search(name)) for name in _UNRELATED_NAMES)
    if matched >= (2 if _PLAINLY_ONE.match(text) else 1):
        if "only_types" not in options:
            raise ValueError(
                "it would match every name; if that is meant, write it between slashes"
            )
        options["no_data"] = True  # NXDOMAIN would deny each name its other types too
    return [adblock.regex_rule(regex, text, options)]


def _options(key: str, value: str) -> dict[str, Any]:
    if key == "querytype":
        types = tuple(map(codes.type_number, value.removeprefix("!").split(",")))
        if value.startswith("!"):
            # Aliases are judged as CNAME, and that is not the type that was asked for.
            return {"only_types": (), "excluded_types": (*types, codes.CNAME)}
        return {"only_types": types}
    if key != "reply":
        raise ValueError(f"{key[:40]!r} is a Pi-hole extension that has no meaning here")
    if not (value == "nodata" or value in _BLOCKING_REPLIES or is_null(value)):
        raise ValueError("it points a name elsewhere; such lines belong in a --hosts table")
    return {"no_data": value == "nodata"}
