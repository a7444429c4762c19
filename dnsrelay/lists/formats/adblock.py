"""Adblock rules as DNS filters read them, and Pi-hole's regular expressions."""

import re
from typing import Any

from dnsrelay.lists import patterns
from dnsrelay.lists.forms import Form, Parsed, Scope, address_rule, name_rule
from dnsrelay.wire import codes, names

_REGEX_RULE = re.compile(r"/(.+)/(?:\$(.*))?")
_PATTERN = re.compile(r"(\|\||\||:?//|)([^\s/^|?&=;#]*)(\^\|?|\||)")
_ADDRESS = re.compile(r"\d+\.\d+\.\d+\.\d+|\[[\da-fA-F:]+\]|[\da-fA-F]*:[\da-fA-F]*:[\da-fA-F:]*")
_ADDRESS_REGEX = re.compile(r"\^(\(.*?\)\?)?\d+\\\.\d+\\\.")
_BARE_NAME = re.compile(r"\w[\w-]*(\.[\w-]+)+")
_NAME_PARTS = re.compile(r"[a-z0-9_.*-]*")

_STARTS = {"||": r"(?:^|\.)", "|": "^", "://": "^", "//": "^", "": ""}
_LEAST_LETTERS_UNANCHORED = 6
_UNRELATED_NAMES = ("qzjx.wvk", "www.kfbg.com")  # what matches both matches nearly everything


def parse(text: str) -> Parsed:
    rule = text.removeprefix("@@")
    regex = _REGEX_RULE.fullmatch(rule)
    pattern, _, modifiers = ("", "", regex[2] or "") if regex else rule.partition("$")
    options = _options(modifiers) if modifiers else {}
    if rule != text:
        options["exception"] = True
    if regex:
        return [_regex_rule(regex[1], text, options)]

    parts = _PATTERN.fullmatch(pattern)
    if parts is None:
        raise ValueError("it is about a URL, of which DNS sees only the name")
    start, body, end = parts.groups()
    if _ADDRESS.fullmatch(body) and (start or end):
        return [address_rule(body.strip("[]"), text, **options)]
    if not (start or end) and _BARE_NAME.fullmatch(body):
        return [name_rule(body, text, Scope.TREE, **options)]
    if end:
        if start in ("||", "|", "://", "//") and "*" not in body:
            scope = Scope.TREE if start == "||" else Scope.EXACT
            return [name_rule(body, text, scope, **options)]
        parent = body.removeprefix("*").removeprefix(".")
        if body.startswith(("*.", ".")) and "*" not in parent:
            return [name_rule(parent, text, Scope.BELOW, **options)]
    return [(_to_regex(start, body, end, options), Form(text, Scope.PATTERN, **options))]


def _options(modifiers: str) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for modifier in modifiers.lower().split(","):
        key, _, value = modifier.partition("=")
        if modifier == "important":
            options["important"] = True
        elif modifier == "badfilter":
            options["cancels"] = True
        elif key == "denyallow":
            options["spared_names"] = tuple(map(names.normalize, value.split("|")))
        elif key == "dnstype":
            options |= _types(value.split("|"), "~")
        else:
            raise ValueError(f"the modifier {key[:40]!r} has no meaning here")
    return options


def _types(words: list[str], negation: str) -> dict[str, tuple[int, ...]]:
    only = [codes.type_number(word) for word in words if not word.startswith(negation)]
    spared = [codes.type_number(word[1:]) for word in words if word.startswith(negation)]
    return {"only_types": tuple(only), "spared_types": tuple(spared)}


def _to_regex(start: str, body: str, end: str, options: dict[str, Any]) -> str:
    if not body.isascii():
        if any("*" in label and not label.isascii() for label in body.split(".")):
            raise ValueError("a * cannot stand inside a non-ASCII label")
        body = names.to_punycode(body)
    body = body.lower()
    if not _NAME_PARTS.fullmatch(body) or len(body) > names.LONGEST_NAME:
        raise ValueError("it is in no known format")
    letters = sum(char.isalnum() for char in body)
    narrowed = options.get("only_types") or options.get("spared_names")
    if not narrowed and letters < (1 if start or end else _LEAST_LETTERS_UNANCHORED):
        raise ValueError("it would match too much")
    if not (start or end or narrowed or "*" in body or options):
        raise ValueError("it is part of a URL, not a name")
    regex = _STARTS[start] + ".*".join(map(re.escape, body.split("*"))) + ("$" if end else "")
    patterns.checked(regex)
    return regex


def _regex_rule(regex: str, text: str, options: dict[str, Any]) -> tuple[str, Form]:
    patterns.checked(regex)
    scope = Scope.ADDRESS_PATTERN if _ADDRESS_REGEX.match(regex) else Scope.PATTERN
    return regex, Form(text, scope, **options)


def parse_pihole(text: str) -> Parsed:
    regex, *extensions = text.split(";")
    options: dict[str, Any] = {}
    for extension in extensions:
        key, _, value = extension.partition("=")
        if key != "querytype":
            raise ValueError(f"the Pi-hole extension {key[:40]!r} has no meaning here")
        sign = "!" if value.startswith("!") else ""
        options |= _types([sign + word for word in value.removeprefix("!").split(",")], "!")
    compiled = patterns.checked(regex)
    if not options.get("only_types") and all(map(compiled.search, _UNRELATED_NAMES)):
        raise ValueError("it would match every name; if that is meant, write it between slashes")
    return [_regex_rule(regex, text, options)]
