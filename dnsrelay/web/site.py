"""The routes of the web side, and who may use them."""

import hmac
import json
import socket
from collections.abc import Awaitable, Callable
from importlib.resources import files
from typing import Any
from urllib.parse import parse_qsl, unquote, urlsplit

from twisted.internet.defer import Deferred
from twisted.protocols.policies import WrappingFactory
from twisted.web.resource import Resource
from twisted.web.server import NOT_DONE_YET

from dnsrelay import limits, log
from dnsrelay.errors import UsageError, UserError
from dnsrelay.server.http import CappedRequest, QuietSite
from dnsrelay.web import control, devices, preview, queries, rules, status, why
from dnsrelay.web.arguments import Arguments
from dnsrelay.web.context import ApiContext, Json, NotFoundError
from dnsrelay.web.metrics import Metrics
from dnsrelay.web.queries import Document
from dnsrelay.wire.addresses import parse_address

ROUTES: dict[str, dict[str, Callable[[ApiContext, Arguments], Awaitable[Json | Document]]]] = {
    "/api/status": {"GET": status.status},
    "/api/why": {"GET": why.why},
    "/api/queries": {"GET": queries.queries},
    "/api/overview": {"GET": queries.overview},
    "/api/preview": {"POST": preview.preview},
    "/api/rules": {
        "GET": rules.list_rules,
        "POST": rules.add_rule,
        "DELETE": rules.remove_rules,
    },
    "/api/undo": {"POST": rules.undo},
    "/api/devices": {"GET": devices.devices},
    "/api/pause": {"POST": rules.pause},
    "/api/resume": {"POST": rules.resume},
    "/api/flush": {"POST": control.flush},
    "/api/reload": {"POST": control.reload},
}

_UPLOAD = "application/octet-stream"
_KINDS = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_HEADERS = {
    "content-security-policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "x-content-type-options": "nosniff",
    "referrer-policy": "no-referrer",
    "cache-control": "no-store",
    "server": "dnsrelay",
}

Response = tuple[int, Json | Document]


class Root(Resource):
    isLeaf = True

    def __init__(self, context: ApiContext) -> None:
        super().__init__()
        self.token = ""  # until there is one, nobody is let in
        self._context = context
        self._metrics = Metrics(context)
        # Read now: after dropping privileges, the package may be out of reach.
        self._pages = {
            f"/{file.name}": Document(f"{kind}; charset=utf-8", file.read_bytes())
            for file in files("dnsrelay.web").joinpath("static").iterdir()
            if (kind := _KINDS.get(file.name.rpartition(".")[2]))
        }
        self._pages["/"] = self._pages["/index.html"]

    def is_authorized(self, request: Any) -> bool:
        # A header, never a cookie, so that no other site can make a browser send it.
        given = request.getHeader(b"authorization") or b""
        return bool(self.token) and hmac.compare_digest(given, f"Bearer {self.token}".encode())

    def render(self, request: Any) -> int:
        gone: list[object] = []
        request.notifyFinish().addErrback(gone.append)
        responding = Deferred.fromCoroutine(self._respond(request))
        responding.addCallback(lambda response: None if gone else _send(request, *response))
        return NOT_DONE_YET

    async def _respond(self, request: Any) -> Response:
        try:
            return await self._route(request)
        except UsageError as error:
            return 400, {"error": str(error), "usage": True}
        except UserError as error:
            return 404 if isinstance(error, NotFoundError) else 400, {"error": str(error)}
        except Exception:
            log.logger.failure("Cannot serve a web request")
            return 500, {"error": "an internal error; the relay's log has more"}

    async def _route(self, request: Any) -> Response:
        path, method = unquote(request.path.decode("latin-1")), request.method.decode("latin-1")
        if method in ("GET", "HEAD"):
            method = "GET"
            if path == "/healthz":
                return 200, Document("text/plain", b"ok\n")
            if path == "/metrics":
                return 200, self._metrics.render()

        host = (request.getHeader(b"host") or b"").decode("latin-1").lower()
        if not self._is_ours(host):
            return 403, {"error": "use the relay's IP address, or a name from its table"}
        origin = request.getHeader(b"origin")
        if origin is not None and origin.decode("latin-1").partition("://")[2] != host:
            return 403, {"error": "requests from other sites are refused"}
        if method == "GET" and path in self._pages:
            return 200, self._pages[path]
        if path.startswith("/api/") and not self.is_authorized(request):
            request.setHeader("www-authenticate", "Bearer")
            return 401, {"error": "send the token from the state folder; see: dnsrelay web"}
        if path not in ROUTES:
            return 404, {"error": "there is no such route"}
        if method not in ROUTES[path]:
            request.setHeader("allow", ", ".join(ROUTES[path]))
            return 405, {"error": f"this route takes {' or '.join(ROUTES[path])}"}
        return 200, await ROUTES[path][method](self._context, _arguments(request))

    def _is_ours(self, host: str) -> bool:
        """A page that has rebound its own name to this address still sends that name."""
        policy = self._context.policy()
        try:
            name = (urlsplit(f"//{host}").hostname or "").removesuffix(".")
            if name.removesuffix(".local") in ("localhost", socket.gethostname().lower()):
                return True
            if policy.table.find(name, policy.today):
                return not policy.table.block(name, policy.today)
            return bool(parse_address(name))
        except ValueError:
            return False


def _arguments(request: Any) -> Arguments:
    values: dict[str, Any] = dict(parse_qsl(request.uri.partition(b"?")[2].decode("latin-1")))
    body = request.content.getvalue()
    if request.getHeader(b"content-type") == _UPLOAD.encode():
        return Arguments(values, body)
    try:
        return Arguments(values | json.loads(body or "{}"))
    except (ValueError, TypeError, RecursionError):
        raise UserError("the body must be a JSON object") from None


def _send(request: Any, code: int, result: Json | Document) -> None:
    if not isinstance(result, Document):
        result = Document("application/json", json.dumps(result).encode())
    request.setResponseCode(code)
    length = str(len(result.content))
    for name, value in {**_HEADERS, "content-type": result.kind, "content-length": length}.items():
        request.setHeader(name, value)
    request.write(result.content)
    request.finish()


class WebFactory(WrappingFactory[Any]):
    noisy = False

    def __init__(self, root: Root, reactor: Any) -> None:
        class Request(CappedRequest):
            def body_limit(self) -> int:
                is_upload = self.getHeader(b"content-type") == _UPLOAD.encode()
                may_upload = is_upload and root.is_authorized(self)
                return limits.UPLOAD_BYTES if may_upload else super().body_limit()

        super().__init__(QuietSite(root, Request, reactor))

    def buildProtocol(self, addr: Any) -> Any:
        return super().buildProtocol(addr) if len(self.protocols) < limits.WEB_CONNECTIONS else None
