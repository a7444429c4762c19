"""The relay as users run it."""

import http.client
import json
import os
import subprocess
import sys
from contextlib import closing
from typing import NamedTuple
from urllib.parse import urlsplit

import dns.query

from support.machine import accepts, program, unused_port, wait_for
from support.messages import query, status

DNSRELAY = [sys.executable, "-m", "dnsrelay"]

# A gentle stop on every system: on Windows, terminate() kills.
_WATCH_INPUT = """
import os, threading
from dnsrelay.cli.main import main

def stop():
    os.read(0, 1)
    from twisted.internet import reactor
    reactor.callFromThread(reactor.stop)

threading.Thread(target=stop, daemon=True).start()
main()
"""
STOPS_WITH_ITS_INPUT = [sys.executable, "-c", _WATCH_INPUT, "run"]


def twistd(*options):
    reactor = ["--reactor=select"] if os.environ.get("DNSRELAY_PORTABLE") else []
    return [program("twistd"), *reactor, *options]


class PublishedInfo(NamedTuple):
    web: str
    dns: str
    token: str


class RelayProcess:
    def __init__(self, folder, flags):
        self.folder = folder
        self.state = folder / "state"
        self.port = unused_port()
        self.flags = ["--port", self.port, "--state-dir", self.state, *flags]
        self.launcher = twistd("-n", "dnsrelay")
        self.process = None

    def launch(self, **options):
        with (self.folder / "output.log").open("ab") as output:
            options = {"stdout": output, "stderr": output} | options
            line = [*self.launcher, *map(str, self.flags)]
            self.process = subprocess.Popen(line, cwd=self.folder, **options)
        return self

    def start(self, **options):
        self.launch(**options)
        wait_for(lambda: accepts(self.port) or self.process.poll() is not None, 60)
        assert self.process.poll() is None, self.log
        return self

    def refusal(self):
        """Return the one error line with which the relay refuses to start."""
        assert self.launch().process.wait(30) != 0
        (line,) = self.log.splitlines()
        return line

    def stop(self):
        if self.process is not None:
            self.process.terminate()
            try:
                self.process.wait(15)
            finally:
                self.process.kill()

    def kill(self):
        self.process.kill()
        self.process.wait()

    @property
    def log(self):
        path = self.folder / "output.log"
        return path.read_text(encoding="utf-8") if path.exists() else ""

    def says(self, text):
        return wait_for(lambda: text in self.log)

    def ask(self, name, rdtype="A", *, tcp=False, source=None, to="127.0.0.1", **options):
        send = dns.query.tcp if tcp else dns.query.udp
        question = query(name, rdtype, **options)
        return send(question, to, 8, self.port, source=source, one_rr_per_rrset=True)

    def blocks(self, name, **options):
        return status(self.ask(name, **options)) == "NXDOMAIN"

    def info(self):
        published = json.loads((self.state / "relay.json").read_text())
        return PublishedInfo(published["web"], published["dns"], (self.state / "token").read_text())

    def http(self, path, method="GET", body=None, signed=True, **headers):
        """The response, with its body read into `content`."""
        web, _, token = self.info()
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        if signed:
            headers["Authorization"] = f"Bearer {token}"
        with closing(http.client.HTTPConnection(urlsplit(web).netloc, timeout=20)) as connection:
            connection.request(method, path, body, headers)
            response = connection.getresponse()
            response.content = response.read()
        return response

    def api(self, route, method="GET", **values):
        response = self.http(f"/api/{route}", method, json.dumps(values))
        assert response.status == 200, response.content
        return json.loads(response.content)

    def run(self, *words):
        return run(*words, "--state-dir", self.state, cwd=self.folder)

    def json(self, *words):
        done = self.run(*words, "--json")
        assert done.returncode == 0, done.stdout + done.stderr
        return json.loads(done.stdout)


def run(*words, cwd=None):
    line = [*DNSRELAY, *map(str, words)]
    return subprocess.run(line, cwd=cwd, capture_output=True, text=True, timeout=60)
