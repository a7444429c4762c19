"""Ports, programs and waiting."""

import os
import shutil
import socket
import sys
import time

import pytest

PATH = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"], "/usr/sbin"])

unix_only = pytest.mark.skipif(sys.platform == "win32", reason="it needs Unix")
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="it needs Linux")


def missing(what):
    """Users get a skip. On Linux CI, which installs everything, it is a failure."""
    if os.environ.get("CI") and sys.platform == "linux":
        pytest.fail(f"CI lacks {what}")
    pytest.skip(f"it needs {what}")


def program(name):
    return shutil.which(name, path=PATH) or missing(f"the program {name}")


def unused_port():
    """Free for UDP and TCP, and below the ports that outgoing sockets get."""
    while True:
        port = 10000 + int.from_bytes(os.urandom(2)) % 6000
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
