"""Adblock rules as DNS filters read them."""

import re
from typing import Any

from dnsrelay.addresses import is_null
from dnsrelay.identity import parse_client
from dnsrelay.lists.compiling import patterns
from dnsrelay.lists.compiling.templates import (
    MatchScope,
    Parsed,
    RuleTemplate,
    address_rule,
    name_rule,
)
from dnsrelay.wire import codes, names

_REGEX_RULE = re.compile(r"/(.+)/(?:\$(.*))?")
_PATTERN = re.compile(r"(\|\||\||:?//|)([^\s/^|?&=;#]*)(\^\|?|\||)")
_ADDRESS = re.compile(r"\d+\.\d+\.\d+\.\d+|\[[\da-fA-F:]+\]|[\da-fA-F]*:[\da-fA-F]*:[\da-fA-F:]*")
_ADDRESS_REGEX = re.compile(r"\^(\(.*?\)\?)?\d+\\\.\d+\\\.")
_BARE_NAME = re.compile(r"\w[\w-]*(\.[\w-]+)+")
_NAME_PARTS = re.compile(r"[a-z0-9_.*-]*")

_STARTS = {"||": r"(?:^|\.)", "|": "^", "://": "^", "//": "^", "": ""}
_MIN_LETTERS_UNANCHORED = 6
_DENIALS = ("nxdomain", "refused", "servfail")


def parse(text: str) -> Parsed:
    rule = text.removeprefix("@@")
    regex = _REGEX_RULE.fullmatch(rule)
    pattern, _, modifiers = ("", "", regex[2] or "") if regex else rule.partition("$")
    options = _options(modifiers, rule != text) if modifiers else {}
    if rule != text:
        options["exception"] = True
    if regex:
        return [regex_rule(regex[1], text, options)]

    parts = _PATTERN.fullmatch(pattern)
    if parts is None:
        raise ValueError("it is about a URL, but DNS sees only the name")
    start, body, end = parts.groups()
    if _ADDRESS.fullmatch(body) and (start or end):
        return [address_rule(body.strip("[]"), text, **options)]
    if not (start or end) and _BARE_NAME.fullmatch(body):
        return [name_rule(body, text, MatchScope.TREE, **options)]
    if end:
        if start in ("||", "|", "://", "//") and "*" not in body:
            scope = MatchScope.TREE if start == "||" else MatchScope.EXACT
            return [name_rule(body, text, scope, **options)]
        parent = body.removeprefix("*").removeprefix(".")
        if body.startswith(("*.", ".")) and "*" not in parent:
            return [name_rule(parent, text, MatchScope.BELOW, **options)]
    return [
        (_to_regex(start, body, end, options), RuleTemplate(text, MatchScope.PATTERN, **options))
    ]


def _options(modifiers: str, exception: bool) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for modifier in re.split(r"(?<!\\),", modifiers.lower()):
        key, _, value = modifier.partition("=")
        if modifier == "important":
            options["important"] = True
        elif modifier == "badfilter":
            options["cancels"] = True
        elif key == "denyallow":
            options["excluded_names"] = tuple(map(names.normalize, value.split("|")))
        elif key == "dnstype":
            options |= _types(value.split("|"))
        elif key == "client":
            options |= _clients(re.split(r"(?<!\\)\|", value))
        elif key == "dnsrewrite":
            options |= _rewrite(value, exception)
        else:
            raise ValueError(f"{key[:40]!r} is a modifier that has no meaning here")
    return options


def _types(words: list[str]) -> dict[str, tuple[int, ...]]:
    only = [codes.type_number(word) for word in words if not word.startswith("~")]
    excluded = [codes.type_number(word[1:]) for word in words if word.startswith("~")]
    return {"only_types": tuple(only), "excluded_types": tuple(excluded)}


def _clients(words: list[str]) -> dict[str, tuple[str, ...]]:
    only: list[str] = []
    excluded: list[str] = []
    for word in words:
        text = word.removeprefix("~")
        if quoted := re.fullmatch(r"(['\"])(.*)\1", text):
            text = quoted[2]
        try:
            client = parse_client(re.sub(r"\\(.)", r"\1", text))
        except ValueError:
            raise ValueError("its $client is not a device, an address or a network") from None
        (excluded if word.startswith("~") else only).append(client)
    return {"only_clients": tuple(only), "excluded_clients": tuple(excluded)}


def _rewrite(value: str, exception: bool) -> dict[str, Any]:
    """Parse $dnsrewrite. Its value is a response code, an address, or CODE;TYPE;DATA."""
    code, *record = value.split(";")
    data = record[-1] if record else code
    is_empty = code == "noerror" and not any(record)
    if not (is_empty or code in _DENIALS or is_null(data) or (exception and not value)):
        raise ValueError("it points a name elsewhere; such lines belong in a --hosts table")
    # In AdGuard Home, a rewrite overrides ordinary exceptions.
    return {"rewrites": True, "important": True, "no_data": is_empty}


def _to_regex(start: str, body: str, end: str, options: dict[str, Any]) -> str:
    if not body.isascii():
        if any("*" in label and not label.isascii() for label in body.split(".")):
            raise ValueError("a * cannot be used inside a non-ASCII label")
        body = names.to_punycode(body)
    body = body.lower()
    if not _NAME_PARTS.fullmatch(body) or len(body) > names.LONGEST_NAME:
        raise ValueError("it is in no known format")
    letters = sum(char.isalnum() for char in body)
    narrowed = any(map(options.get, ("only_types", "excluded_names", "only_clients")))
    if not narrowed and letters < (1 if start or end else _MIN_LETTERS_UNANCHORED):
        raise ValueError("it would match too much")
    if not (start or end or narrowed or "*" in body or options):
        raise ValueError("it is part of a URL, not a name")
    regex = _STARTS[start] + ".*".join(map(re.escape, body.split("*"))) + ("$" if end else "")
    patterns.checked(regex)
    return regex


def regex_rule(regex: str, text: str, options: dict[str, Any]) -> tuple[str, RuleTemplate]:
    patterns.checked(regex)
    scope = MatchScope.ADDRESS_PATTERN if _ADDRESS_REGEX.match(regex) else MatchScope.PATTERN
    return regex, RuleTemplate(text, scope, **options)
