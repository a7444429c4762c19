"""What the relay needs from the process that it runs in, under twistd or on its own."""

import gc
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from twisted.logger import globalLogPublisher

from dnsrelay import log
from dnsrelay.daemon import logoutput
from dnsrelay.errors import UserError
from dnsrelay.platform import system


class Launch:
    """`twistd` holds twistd's own options; it is empty when something else runs the relay."""

    def __init__(self, twistd: Mapping[str, Any]) -> None:
        self.uid: int | None = twistd.get("uid")
        self.gid: int | None = twistd.get("gid")
        self._twistd = twistd
        self._outputs: list[logoutput.LogOutput] = []
        self._files: list[logoutput.RotatedFile] = []
        self._unrotated: list[Path] = []
        self._copy: logoutput.LogOutput | None = None

    def open_main_log(self) -> logoutput.LogOutput | None:
        """Stands in for twistd's own, which blocks on a full pipe and never prunes old files."""
        twistd = self._twistd
        if twistd.get("syslog") or twistd.get("logger"):
            return None
        forks = "pidfile" in twistd and not twistd["nodaemon"]  # never on Windows
        name = twistd.get("logfile") or ("twistd.log" if forks else "-")
        if name != "-":
            return self._open_file(Path(name).absolute())
        self._outputs.append(logoutput.to_terminal())
        return self._outputs[-1]

    def open_copy(self, path: Path) -> None:
        self._copy = self._open_file(path)

    def _open_file(self, path: Path) -> logoutput.LogOutput:
        try:
            with system.acting_as(self.uid, self.gid):
                self._files.append(logoutput.RotatedFile(path))
        except UserError:
            self._files.append(logoutput.RotatedFile(path))
            self._unrotated.append(path)
        self._outputs.append(logoutput.LogOutput(self._files[-1]))
        return self._outputs[-1]

    def start(self) -> None:
        if self._copy is not None:
            globalLogPublisher.addObserver(self._copy)
        for output in self._outputs:
            output.start()
        for path in self._unrotated:
            log.warn(f"{path} will not be rotated: put it in a folder of the relay's own user")
        if self._files:
            system.on_signal("SIGUSR1", self._rotate)

    def _rotate(self) -> None:
        for file in self._files:
            file.rotate_soon()


def tune_process(reactor: Any) -> None:
    system.raise_descriptor_limit()
    system.tune_allocator()
    # A thread that is busy with history or a list holds up an answer for this long at a time.
    sys.setswitchinterval(0.001)
    reactor.suggestThreadPoolSize(64)  # lists waiting to be compiled must not hold up a command
    if not reactor.running:
        # Twisted's timers follow the calendar: set it back an hour, and they stop for an hour.
        offset = time.time() - system.monotonic()
        reactor.seconds = lambda: system.monotonic() + offset
    # A query leaves no cycles behind, so looking for them often is a waste.
    gc.freeze()
    gc.set_threshold(50_000, 20, 100)


def collect_garbage() -> None:
    """Closed connections do leave cycles, and too few to set off a collection soon."""
    gc.collect(1)
