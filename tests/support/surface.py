"""All that programs can rely on, seen from outside, as one line of text for each fact.

A later release may add lines. It may not lose any.
"""

import contextlib
import hashlib
import inspect
import io
import json
import re
from importlib import import_module

from prometheus_client.parser import text_string_to_metric_families

import dnsrelay
from dnsrelay.cli.main import main

TABLE_KEYS = {
    "group": ["clients", "blacklist", "allowlist", "schedule", "safe-search", "strict", "inherit"],
    "device": ["ids"],
}
PROPERTIES = ["use-cache", "cache-limit-in-days", "remote-dns-server", "thread-pool-size"]
CALLABLES = [
    "dnsrelay:BlacklistResolver.from_files",
    "dnsrelay:HostsResolver.from_files",
    "dnsrelay:BlacklistResolver.from_lines",
    "dnsrelay:HostsResolver.from_lines",
    "dnsrelay:DnssecResolver",
    "dnsrelay:RelayService",
    "dnsrelay:CacheResolver",
    "dnsrelay:UpstreamResolver",
    "dnsrelay:UpstreamResolver.close",
    "dnsrelay:RelayFactory",
    "dnsrelay:RelayFactory.allowQuery",
    "dnsrelay.tap:makeApplication",
    "dnsrelay.tap:makeService",
    "dnsrelay.cli.main:main",  # installed launchers import it
]
EVERYTHING = hashlib.sha256(b"catalog:everything").hexdigest()[:12]  # the id of that list
RECORD = {"name": "tv.home.arpa", "type": "A", "value": "10.0.0.7"}
# Called in this order, on a relay with a recorded release's settings, each call returns data.
CALLS = [
    ("POST", "rules", {"action": "block", "name": "a.example", "for": "1h", "group": "kids"}),
    ("POST", "rules", {"action": "allow", "name": "ads.example.org", "client": "10.9.9.9"}),
    ("POST", "rules", {"action": "block", "name": "b.example", "until": "2099-01-31"}),
    ("GET", "rules", {}),
    ("GET", "why", {"name": "ads.example.org", "client": "10.9.9.9", "type": "AAAA"}),
    ("POST", "pause", {"for": "1h", "client": "10.9.9.8"}),
    ("POST", "pause", {"until": "2099-01-31", "group": "kids"}),
    ("GET", "status", {}),
    ("POST", "resume", {"group": "kids"}),
    ("POST", "resume", {"client": "10.9.9.8"}),
    ("DELETE", "rules", {"rule": "a.example", "group": "kids"}),
    ("DELETE", "rules", {"rule": "ads.example.org", "client": "10.9.9.9"}),
    ("GET", "queries", {"name": "www", "client": "127.0.0.1", "outcome": "relayed", "limit": 5}),
    ("GET", "queries", {"after": 1, "before": 1000}),
    ("GET", "overview", {"hours": 2}),
    ("POST", "flush", {"name": "example.org"}),
    ("POST", "reload", {}),
    ("PUT", "devices", {"name": "tv", "ids": ["127.0.0.1"], "groups": ["kids"]}),
    ("PUT", "groups", {"name": "night", "clients": ["tv"], "schedule": ["sun 01:00-01:01"]}),
    ("POST", "rules", {"action": "allow", "name": "b.example", "client": "tv"}),
    ("POST", "rules", {"action": "block", "name": "b.example", "client": "tv"}),
    ("GET", "devices", {}),
    ("GET", "status", {}),
    ("GET", "why", {"name": "ads.example.org"}),
    ("POST", "lists", {"source": "catalog:everything", "name": "All", "group": "night"}),
    ("GET", "lists", {}),
    ("POST", "refresh", {"name": "All"}),
    ("PATCH", "lists", {"list": EVERYTHING, "group": "night", "enabled": False}),
    ("DELETE", "lists", {"list": EVERYTHING, "group": "night"}),
    ("POST", "records", RECORD),
    ("PUT", "records", RECORD | {"ttl": 60, "old": RECORD}),
    ("GET", "records", {"name": "tv"}),
    ("DELETE", "records", RECORD),
    ("PATCH", "settings", {"dnssec_skip": ["example.org"]}),
    ("GET", "settings", {}),
    ("POST", "revert", {}),
    ("POST", "probe", {"upstream": "127.0.0.1:9", "zone": "example.org"}),
    ("POST", "code", {}),
    ("DELETE", "groups", {"name": "night"}),
    ("DELETE", "devices", {"name": "tv"}),
]


def _printed(*words):
    with (
        contextlib.redirect_stdout(io.StringIO()) as output,
        contextlib.suppress(SystemExit),
    ):
        main([*map(str, words)])
    return output.getvalue()


def _flags(command):
    """Each spelling, and whether it takes a value."""
    for spellings in re.findall(r"^  (-\S.*?)(?:  |$)", _printed(command, "--help"), re.M):
        value = " VALUE" if " " in spellings.split(", ")[-1] else ""
        yield from (spelling.split()[0] + value for spelling in spellings.split(", "))


def commands():
    for command in re.findall(r"^  (\w+) ", _printed("--help"), re.M):
        yield f"command {command}"
        yield from (f"flag {command} {flag}" for flag in _flags(command))


def settings(folder):
    def is_known(name, text):
        # The value is a bad one, so `check` goes no further than to say what is wrong.
        (folder / name).write_text(text)
        (error,) = json.loads(_printed("check", "--json", "--config", folder / name))["errors"]
        return "unknown setting" not in error

    keys = [flag.split()[0][2:] for flag in _flags("run") if flag.startswith("--")]
    for key in keys:
        if is_known("probe.toml", f"{key} = [[]]"):
            yield f"setting {key}"
    for table, table_keys in TABLE_KEYS.items():
        for key in table_keys:
            if is_known("probe.toml", f"[{table}.a]\n{key} = [[]]"):
                yield f"setting {table}.NAME.{key}"
    for key in PROPERTIES:
        if is_known("probe.properties", f"{key} = 1\nport = x"):
            yield f"property {key}"


def library():
    for name in dnsrelay.__all__:
        for base in getattr(dnsrelay, name).__mro__:
            if base.__module__.startswith("twisted.names"):
                yield f"class {name} is a {base.__module__}.{base.__name__}"
    for path in CALLABLES:
        module, _, names = path.partition(":")
        target = import_module(module)
        for name in names.split("."):
            target = getattr(target, name)
        yield from (f"signature {path} {fact}" for fact in _signature(target))


def _signature(target):
    required = []
    for place, parameter in enumerate(inspect.signature(target).parameters.values()):
        if parameter.name.startswith("_"):
            continue
        has_default = parameter.default is not parameter.empty
        where = "by keyword" if parameter.kind is parameter.KEYWORD_ONLY else f"at {place}"
        yield f"{parameter.replace(annotation=parameter.empty)} {where}"
        if not has_default:
            required.append(parameter.name)
    yield f"requires only {required}"


def still_holds(fact, today):
    """Return whether a recorded fact is still true. A signature may have become more lenient."""
    if fact in today or not fact.startswith("signature "):
        return fact in today
    _, path, claim = fact.split(" ", 2)
    now = [line.split(" ", 2)[2] for line in today if line.startswith(f"signature {path} ")]
    if claim.startswith("requires only "):
        (required,) = [line for line in now if line.startswith("requires only ")]
        return set(re.findall(r"'\w+'", required)) <= set(re.findall(r"'\w+'", claim))
    name = re.fullmatch(r"(\w+) by keyword", claim)  # it had no default
    return bool(name) and any(re.match(rf"{name[1]}[= ]", line) for line in now)


def _fields(value, path=""):
    """The path and the JSON type of each value that is there."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _fields(item, f"{path}.{key}")
    elif isinstance(value, list):
        for item in value:
            yield from _fields(item, f"{path}[]")
    elif value is not None:
        yield f"{path} {({str: 'text', bool: 'boolean'}).get(type(value), 'number')}"


def web(relay):
    for name in ("www.example.org", "ads.example.org", "nas.home.arpa", "www.example.org"):
        relay.ask(name)
    preview = relay.http(
        "/api/preview", "POST", b"www.example.org", Content_Type="application/octet-stream"
    )
    yield from (f"route POST /api/preview {f}" for f in _fields(json.loads(preview.content)))
    for method, route, arguments in CALLS:
        result = relay.api(route, method, **arguments)
        yield from (f"route {method} /api/{route} {field}" for field in _fields(result))
    rule = relay.api("rules", "POST", action="allow", name="dated.example")
    undone = relay.api("undo", "POST", rule=rule["id"])
    yield from (f"route POST /api/undo {field}" for field in _fields(undone))
    yield f"route GET /api/backup {relay.http('/api/backup').getheader('content-type')}"
    table = relay.http("/api/queries?format=csv").content.decode("utf-8-sig")
    for place, column in enumerate(table.splitlines()[0].split(",")):
        yield f"route GET /api/queries CSV column {place} is {column}"
    yield f"route GET /healthz {relay.http('/healthz', signed=False).status}"
    metrics = relay.http("/metrics", signed=False).content.decode()
    for family in text_string_to_metric_families(metrics):
        for sample in family.samples:
            if family.name.startswith("dnsrelay_"):
                yield " ".join(["metric", family.type, sample.name, *sorted(sample.labels)])
