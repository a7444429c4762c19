"""The OpenAPI file must match the routes, the arguments that they read and their responses."""

import json
from importlib.resources import files

import jsonschema
import yaml

from dnsrelay.web.routes import ROUTES
from support.home import home

API = yaml.safe_load(files("dnsrelay.web").joinpath("static/openapi.yaml").read_text())
OPERATIONS = [
    (method.upper(), path, operation)
    for path, methods in API["paths"].items()
    for method, operation in methods.items()
]


def arguments_of(operation):
    """Return the names of an operation's arguments, and an example."""
    parameters = operation.get("parameters", [])
    body = operation.get("requestBody", {}).get("content", {}).get("application/json", {})
    names = [*(one["name"] for one in parameters), *body.get("schema", {}).get("properties", ())]
    example = {one["name"]: one["example"] for one in parameters if "example" in one}
    return names, example | body.get("example", {})


def closed(schema):
    """Make a schema reject any field that it does not describe."""
    if isinstance(schema, list):
        return list(map(closed, schema))
    if not isinstance(schema, dict):
        return schema
    inner = {key: closed(value) for key, value in schema.items()}
    return inner | {"additionalProperties": False} if "properties" in schema else inner


def test_it_has_every_route_and_no_other():
    routes = {(method, path) for path, methods in ROUTES.items() for method in methods}
    assert {(method, path) for method, path, _ in OPERATIONS} == routes | {("POST", "/api/signin")}


def test_each_call_is_as_described(relays, upstream):
    relay = home(relays, upstream).start()
    originals = {path: path.read_bytes() for path in (relay.settings, relay.table)}
    relay.ask("ads.example.com")
    for method, path, operation in OPERATIONS:
        for file, content in originals.items():
            file.write_bytes(content)
        relay.api("reload", "POST")
        relay.api("records", "POST", name="new.home.arpa", value="10.0.0.1")
        real = {
            "/api/undo": {
                "rule": relay.api("rules", "POST", action="allow", name="ads.example.com")["id"]
            },
            "/api/signin": {"code": relay.api("code", "POST")["code"]},
        }
        names, example = arguments_of(operation)
        example |= real.get(path, {})
        if "list" in example:
            example["list"] = relay.api("lists")["lists"][0]["id"]

        for name in names:
            response = relay.http(path, method, json.dumps(example | {name: [[1]]}))
            assert response.status == 400 and name in response.content.decode(), (path, name)

        response = relay.http(path, method, json.dumps(example))
        assert response.status == 200, (method, path, response.content)
        described = operation["responses"]["200"]["content"][response.headers["Content-Type"]]
        if schema := described.get("schema"):
            result = json.loads(response.content)
            jsonschema.validate(result, closed(schema | {"components": API["components"]}))
            assert result.keys() >= schema.get("properties", {}).keys()
