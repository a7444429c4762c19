"""A private network and mount namespace, in which a test is root."""

import os
import subprocess
import sys
from contextlib import contextmanager

from support.machine import missing, program


class Namespace:
    def __init__(self, holder):
        self.enter = [program("nsenter"), "--net", "--mount", "--target", str(holder.pid)]
        self.root = f"/proc/{holder.pid}/root"  # the namespace's files, seen from outside
        self.processes = []

    def run(self, name, *words, check=True, cwd="/"):
        line = [*self.enter, f"--wd={self.root}{cwd}", program(name), *map(str, words)]
        done = subprocess.run(line, capture_output=True, text=True, timeout=60)
        assert not check or done.returncode == 0, done.stdout + done.stderr
        return done

    def start(self, name, *words):
        self.processes.append(subprocess.Popen([*self.enter, program(name), *map(str, words)]))


@contextmanager
def namespace():
    if sys.platform != "linux" or os.geteuid() != 0:
        missing("root on Linux, for a network namespace")
    line = [program("unshare"), "--net", "--mount", "sh", "-c", "echo ready; read end"]
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        if not holder.stdout.readline():
            missing("the right to make a network namespace")
        inside = Namespace(holder)
        try:
            inside.run("ip", "link", "set", "lo", "up")
            yield inside
        finally:
            for process in inside.processes:
                process.kill()
                process.wait()
