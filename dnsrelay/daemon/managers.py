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
    flags: Sequence[str]  # of `dnsrelay run`, with absolute paths and --state-dir
    state_dir: Path
    log_file: Path | None
    reads: Sequence[Path]
    open_ports: Sequence[tuple[str, int]] = ()  # protocols and ports that others are to reach
    edits: Sequence[Path] = ()  # files, and perhaps their folder, that the dashboard may change


class ServiceManager(Protocol):
    def definition(self, spec: ServiceSpec) -> str:
        """What the manager stores for such a service."""

    def show(self, spec: ServiceSpec) -> str:
        """All that installing would set up, for a person."""

    def installed(self) -> str | None:
        """The definition that it has now."""

    def prepare(self, spec: ServiceSpec) -> None:
        """Set up the service's user, or raise UserError for what that user could not do."""

    def start(self, definition: str) -> None:
        """Stop the service, store the definition, and begin to start it again."""

    def finish(self, spec: ServiceSpec) -> None:
        """What is left to do once it answers."""

    def remove(self) -> None:
        """Stop and remove it. Its state folder stays."""

    def state(self) -> str:
        """One of the three above, or other words for a service that is in trouble or stopped."""

    def last_error(self, spec: ServiceSpec) -> str:
        """What it has printed since `start`."""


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
            "Have this system's own service manager run: dnsrelay run"
        ) from None
    if check and done.returncode:
        said = " ".join((done.stderr or done.stdout).split())
        raise UserError(f"{' '.join(line)} failed: {printable(said)}")
    return done.stdout
