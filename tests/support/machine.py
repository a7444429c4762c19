"""Ports, programs and waiting."""

import itertools
import os
import random
import shutil
import socket
import sys
import time

import pytest

PATH = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"], "/usr/sbin"])

unix_only = pytest.mark.skipif(sys.platform == "win32", reason="it needs Unix")
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="it needs Linux")


def missing(what):
    """Skip a test that needs a missing program. On Linux CI, which has them all, fail it."""
    if os.environ.get("CI") and sys.platform == "linux":
        pytest.fail(f"CI lacks {what}")
    pytest.skip(f"it needs {what}")


def program(name):
    return shutil.which(name, path=PATH) or missing(f"the program {name}")


def _own_ports():
    """Each parallel worker has its own range of ports, and never uses one twice in a row."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    workers = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))
    ports = list(range(10000 + worker, 16000, workers))
    random.SystemRandom().shuffle(ports)
    return itertools.cycle(ports)


_PORTS = _own_ports()


def unused_port():
    """Return a port that is free for UDP and TCP, and is below the ephemeral range."""
    for port in _PORTS:
        try:
            for kind in (socket.SOCK_STREAM, socket.SOCK_DGRAM):
                with socket.socket(type=kind) as probe:
                    probe.bind(("127.0.0.1", port))
        except OSError:
            continue
        return port


def accepts(port):
    try:
        socket.create_connection(("127.0.0.1", port), 1).close()
    except OSError:
        return False
    return True


def wait_for(condition, seconds=15):
    """The first true value of `condition()`. Fails the test if none comes."""
    give_up = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < give_up, f"still not so after {seconds} s"
        time.sleep(0.03)
    return value
