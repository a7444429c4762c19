"""What the three service managers have in common."""

import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from dnsrelay.errors import UserError, explain, printable

NOT_INSTALLED, RUNNING, STARTING = "not installed", "running", "starting"


@dataclass(frozen=True)
class ServiceSpec:
    """What a service runs, and the files and ports that it needs."""

    flags: Sequence[str]  # flags for `dnsrelay run`, with absolute paths and --state-dir
    state_dir: Path
    log_file: Path | None
    reads: Sequence[Path]
    open_ports: Sequence[tuple[str, int]] = ()  # (protocol, port) that other devices must reach
    edits: Sequence[Path] = ()  # files, and perhaps their folder, that the dashboard may change


class ServiceManager(Protocol):
    """The interface to systemd, launchd or the Windows service manager."""

    def definition(self, spec: ServiceSpec) -> str:
        """Return the text that the manager stores for this service."""

    def show(self, spec: ServiceSpec) -> str:
        """Describe, for the user, everything that installing would set up."""

    def installed(self) -> str | None:
        """Return the stored definition, or None if the service is not installed."""

    def prepare(self, spec: ServiceSpec) -> None:
        """Set up the service's user. Raise UserError if that user lacks access that it needs."""

    def start(self, definition: str) -> None:
        """Stop the service, store the definition, and start the service without waiting for it."""

    def finish(self, spec: ServiceSpec) -> None:
        """Complete the installation after the service has begun to answer."""

    def remove(self) -> None:
        """Stop and remove the service, but keep its state folder."""

    def state(self) -> str:
        """Return NOT_INSTALLED, RUNNING, STARTING, or text for a stopped or failing service."""

    def last_error(self, spec: ServiceSpec) -> str:
        """Return what the service has printed since `start`."""


def text_of(path: Path) -> str | None:
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except FileNotFoundError:
        return None


def call(*line: str, check: bool = True) -> str:
    try:
        done = subprocess.run(line, capture_output=True, text=True, errors="replace")
    except OSError as error:
        raise UserError(
            f"cannot run {line[0]}: {explain(error)}. "
            "Set up a service by hand, with this command: dnsrelay run"
        ) from None
    if check and done.returncode:
        said = " ".join((done.stderr or done.stdout).split())
        raise UserError(f"{' '.join(line)} failed: {printable(said)}")
    return done.stdout
