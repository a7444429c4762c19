"""A real Redis on loopback."""

import subprocess

from support.machine import program, unused_port
from support.peers import daemon

PASSWORD = "s3cret/word"


class Redis:
    def __init__(self):
        self.port = unused_port()
        self.url = f"redis://:s3cret%2Fword@127.0.0.1:{self.port}/2"

    def running(self, *more):
        """Run the server, which starts empty each time."""
        options = ["--bind", "127.0.0.1", "--save", "", "--requirepass", PASSWORD]
        return daemon(self.port, "redis-server", "--port", self.port, *options, *more)

    def call(self, *words):
        """Send a command, and return the lines of the reply."""
        line = [program("redis-cli"), "-p", str(self.port), "-a", PASSWORD, "-n", "2", *words]
        return subprocess.run(line, capture_output=True, text=True, check=True).stdout.splitlines()
