"""The relay's log destinations, under twistd or on its own."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from twisted.logger import globalLogPublisher

from dnsrelay import log
from dnsrelay.daemon import logoutput, signals
from dnsrelay.daemon.logfile import RotatedFile
from dnsrelay.errors import UserError
from dnsrelay.platform import system


class Logs:
    """The relay's log outputs.

    `twistd` has twistd's options, and is empty if the relay does not run under twistd.
    """

    def __init__(self, twistd: Mapping[str, Any]) -> None:
        self._uid: int | None = twistd.get("uid")
        self._gid: int | None = twistd.get("gid")
        self._twistd = twistd
        self._twistd_owns_log = bool(twistd.get("syslog") or twistd.get("logger"))
        self._outputs: list[logoutput.LogOutput] = []
        self._files: list[RotatedFile] = []
        self._unrotated: list[Path] = []
        self._copy: logoutput.LogOutput | None = None

    def open_main_log(self) -> logoutput.LogOutput | None:
        """Replace twistd's log, which blocks on a full pipe and never deletes old files."""
        twistd = self._twistd
        if self._twistd_owns_log:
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
            with system.acting_as(self._uid, self._gid):
                self._files.append(RotatedFile(path))
        except UserError:
            self._files.append(RotatedFile(path))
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
        signals.handle("SIGUSR1", self._rotate)

    def finish(self) -> None:
        for output in self._outputs:
            output.finish()

    def are_the_only_observers(self) -> bool:
        # Twisted has no public way to list the observers.
        observers = getattr(globalLogPublisher, "_observers", [None])
        return all(observer in self._outputs for observer in observers)

    def _rotate(self) -> None:
        for file in self._files:
            file.rotate_soon()
