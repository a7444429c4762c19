"""A web server that sends prepared bytes, for subscriptions."""

import contextlib
import http.server
import threading


def page(body=b"", status=200, *headers, length=None):
    lines = [f"HTTP/1.1 {status} X", f"Content-Length: {length or len(body)}", *headers]
    return "\r\n".join([*lines, "", ""]).encode() + body


def long_list(rules):
    return b"".join(b"||ad%d.example.org^\n" % number for number in range(rules))


class _Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.headers)
        if self.server.pages[self.path] is None:
            self.rfile.read(1)  # until the client hangs up
        else:
            self.wfile.write(self.server.pages[self.path])

    do_HEAD = do_GET


@contextlib.contextmanager
def website(pages, port=0, tls=None):
    """`pages` has the whole response for each path, or None for silence."""
    with http.server.ThreadingHTTPServer(("127.0.0.1", port), _Handler) as server:
        server.pages, server.requests = pages, []
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
