"""Serving the dashboard and the API, with access control."""

import hmac
import json
from importlib.resources import files
from typing import Any
from urllib.parse import parse_qsl, unquote

from twisted.internet.defer import Deferred
from twisted.internet.threads import deferToThread
from twisted.protocols.policies import WrappingFactory
from twisted.web.resource import Resource
from twisted.web.server import NOT_DONE_YET

from dnsrelay import limits, log
from dnsrelay.config.editor import CannotEditError
from dnsrelay.errors import ConflictError, NotFoundError, UsageError, UserError
from dnsrelay.server.http import CappedRequest, QuietSite
from dnsrelay.web.arguments import Arguments
from dnsrelay.web.context import ApiContext, Document, Json
from dnsrelay.web.hostnames import is_our_host, is_our_origin
from dnsrelay.web.metrics import Metrics
from dnsrelay.web.routes import ROUTES
from dnsrelay.web.stream import LongDocument, PartSender

_SIGN_IN = "/api/signin"
_ITEMS_PER_PART = 500
_UPLOAD = "application/octet-stream"
_KINDS = {
    "html": "text/html",
    "css": "text/css",
    "js": "text/javascript",
    "svg": "image/svg+xml",
    "yaml": "application/yaml",
}
_STATUS_CODES = {NotFoundError: 404, ConflictError: 409}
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
    """The one web resource. It checks the host, origin and token, and routes each request."""

    isLeaf = True

    def __init__(self, context: ApiContext) -> None:
        super().__init__()
        self.token = ""  # while this is empty, no request is authorized
        self._context = context
        self._metrics = Metrics(context)
        # Read the pages now, because they may be unreadable after dropping privileges.
        self._pages = {
            f"/{file.name}": Document(f"{kind}; charset=utf-8", file.read_bytes())
            for file in files("dnsrelay.web").joinpath("static").iterdir()
            if (kind := _KINDS.get(file.name.rpartition(".")[2]))
        }
        self._pages["/"] = self._pages["/index.html"]

    def is_authorized(self, request: Any) -> bool:
        # The token is in a header, not a cookie, so another site cannot make a browser send it.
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
            code, result = await self._route(request)
            if not isinstance(result, Document) and _is_long(result):
                return code, await deferToThread(_encoded_in_parts, result)
            return code, result
        except UsageError as error:
            return 400, {"error": str(error), "usage": True}
        except CannotEditError as error:
            return 409, {"error": str(error), "lines": error.lines, "edits": error.edits}
        except UserError as error:
            return _STATUS_CODES.get(type(error), 400), {"error": str(error)}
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

        host = _header(request, "host").lower()
        if not await is_our_host(self._context, host, request.getHost().host):
            return 403, {"error": "use the relay's IP address, or a name from its table"}
        if method == "GET" and path in self._pages:
            return 200, self._pages[path]
        if self._is_from_another_site(request, host):
            return 403, {"error": "requests from other sites are refused"}
        if (method, path) == ("POST", _SIGN_IN):
            return self._sign_in(_arguments(request))
        if path.startswith("/api/") and not self.is_authorized(request):
            request.setHeader("www-authenticate", "Bearer")
            return 401, {"error": "send the token from the state folder; see: dnsrelay web"}
        if path not in ROUTES:
            return 404, {"error": "there is no such route"}
        if method not in ROUTES[path]:
            request.setHeader("allow", ", ".join(ROUTES[path]))
            return 405, {"error": f"this route takes {' or '.join(ROUTES[path])}"}
        return 200, await ROUTES[path][method](self._context, _arguments(request))

    def _is_from_another_site(self, request: Any, host: str) -> bool:
        # From another site, a custom header forces a CORS preflight, which we never approve.
        if _header(request, "x-requested-with") == "dnsrelay":
            return False
        origin = _header(request, "origin")
        return bool(origin) and not is_our_origin(self._context, origin, host)

    def _sign_in(self, given: Arguments) -> Response:
        if self._context.codes.redeem(given.need("code", str)):
            return 200, {"token": self.token}
        return 403, {"error": "that code is wrong or used up. For a new one, run: dnsrelay web"}


def _header(request: Any, name: str) -> str:
    value: bytes = request.getHeader(name.encode()) or b""
    return value.decode("latin-1")


def _arguments(request: Any) -> Arguments:
    values: dict[str, Any] = dict(parse_qsl(request.uri.partition(b"?")[2].decode("latin-1")))
    body = request.content.getvalue()
    if request.getHeader(b"content-type") == _UPLOAD.encode():
        return Arguments(values, body)
    try:
        return Arguments(values | json.loads(body or "{}"))
    except (ValueError, TypeError, RecursionError):
        raise UserError("the body must be a JSON object") from None


def _is_long(result: Json) -> bool:
    return any(isinstance(part, list) and len(part) > _ITEMS_PER_PART for part in result.values())


def _encoded_in_parts(result: Json) -> Document:
    """Encode long lists in parts, because json.dumps holds the GIL for the whole of each call."""

    def encoded(value: object) -> str:
        if not isinstance(value, list):
            return json.dumps(value)
        starts = range(0, len(value), _ITEMS_PER_PART)
        return f"[{', '.join(json.dumps(value[n : n + _ITEMS_PER_PART])[1:-1] for n in starts)}]"

    fields = ", ".join(f"{json.dumps(key)}: {encoded(value)}" for key, value in result.items())
    return Document("application/json", f"{{{fields}}}".encode())


def _send(request: Any, code: int, result: Json | Document) -> None:
    if not isinstance(result, Document):
        result = Document("application/json", json.dumps(result).encode())
    request.setResponseCode(code)
    for name, value in {**_HEADERS, "content-type": result.kind}.items():
        request.setHeader(name, value)
    if isinstance(result, LongDocument):
        Deferred.fromCoroutine(PartSender(request).send(result))
        return
    request.setHeader("content-length", str(len(result.content)))
    request.write(result.content)
    request.finish()


class WebFactory(WrappingFactory[Any]):
    """Limits the number of web connections and the size of request bodies."""

    noisy = False

    def __init__(self, root: Root, reactor: Any) -> None:
        class WebRequest(CappedRequest):
            def body_limit(self) -> int:
                is_upload = self.getHeader(b"content-type") == _UPLOAD.encode()
                may_upload = is_upload and root.is_authorized(self)
                return limits.UPLOAD_BYTES if may_upload else super().body_limit()

        super().__init__(QuietSite(root, WebRequest, reactor))

    def buildProtocol(self, addr: Any) -> Any:
        return super().buildProtocol(addr) if len(self.protocols) < limits.WEB_CONNECTIONS else None
