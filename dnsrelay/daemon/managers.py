"""What the three service managers have in common."""

import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from dnsrelay.errors import UserError, explain, printable


@dataclass(frozen=True)
class ServiceSpec:
    flags: Sequence[str]  # of `dnsrelay run`, with absolute paths and --state-dir
    state_dir: Path
    log_file: Path | None
    reads: Sequence[Path]


class ServiceManager(Protocol):
    def show(self, spec: ServiceSpec) -> str:
        """What `install` would set up."""

    def install(self, spec: ServiceSpec) -> None:
        """Set it up, or replace it, and start it."""

    def remove(self) -> None:
        """Stop and remove it. Its state folder stays."""

    def state(self) -> str:
        """Either "running", "not installed", or the manager's word for anything else."""

    def where_to_look(self, spec: ServiceSpec) -> str:
        """Where its log is."""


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
