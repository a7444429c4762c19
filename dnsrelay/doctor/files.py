"""Checking the state folder and the user's files."""

import os
import shutil
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from dnsrelay import limits
from dnsrelay.config.settings import Settings
from dnsrelay.doctor.checks import Check, CheckState
from dnsrelay.doctor.waiting import BLOCKING_SECONDS, in_thread
from dnsrelay.errors import UserError, explain, printable
from dnsrelay.problems import Problem, ProblemKind, sentence
from dnsrelay.storage.relayinfo import nearest_existing, obstacle_to_writing

_LITTLE_SPACE = 50 * limits.MB
_HUNG = f"the disk gave no answer in {BLOCKING_SECONDS} s"


async def check_state_folder(reactor: Any, folder: Path) -> Check:
    found = await in_thread(reactor, partial(_write_to, folder))
    return found or _unwritable(folder, _HUNG, "Check the disk, or change --state-dir.")


def _write_to(folder: Path) -> Check:
    """Try a write. A missing folder is not created, because the wrong user might then own it."""
    place = nearest_existing(folder)
    try:
        with tempfile.TemporaryFile(dir=place, buffering=0) as file:
            file.write(bytes(4096))
            os.fsync(file.fileno())
        free = shutil.disk_usage(place).free
    except OSError as error:
        obstacle = obstacle_to_writing(folder)
        if obstacle and place.is_dir():
            return _unwritable(folder, *obstacle)
        cure = "Check the disk and the folder's owner, or name another folder with --state-dir."
        return _unwritable(folder, explain(error), cure)
    if free < limits.MB:
        return _unwritable(folder, "the disk is full", "Free some space on that disk.")
    fact = "it can be written to" if place == folder.absolute() else "it is missing but can be made"
    if free < _LITTLE_SPACE:
        detail = f"{fact}, but only {free // limits.MB} MB are free"
        return Check("state folder", str(folder), CheckState.NOTE, detail)
    return Check(
        "state folder", str(folder), CheckState.OK, f"{fact}; {free // limits.MB:,} MB free"
    )


def _unwritable(folder: Path, reason: str, cure: str) -> Check:
    cause = f"Nothing can be written to the state folder {folder}: {reason}."
    effect = "New rules, the history, the cache and downloaded lists are not saved."
    problem = Problem(ProblemKind.STATE, str(folder), cause, effect, cure)
    return Check.failed("state folder", str(folder), reason, problem)


async def check_readable(reactor: Any, topic: str, name: str, path: Path) -> Check:
    def failure() -> str:
        try:
            with path.open("rb") as file:
                file.read(4096)
        except OSError as error:
            return explain(error)
        return ""

    reason = await in_thread(reactor, failure)
    if reason == "":
        return Check(topic, name, CheckState.OK, "it can be read")
    problem = Problem(
        ProblemKind.LIST,
        name,
        f"The {topic} {printable(str(path))} cannot be read: {reason or _HUNG}.",
        "A running relay keeps the rules that it last read, but cannot start without the file.",
        "Restore the file and let the relay's user read it, or remove it from the settings.",
    )
    return Check.failed(topic, name, reason or _HUNG, problem)


async def check_settings(
    reactor: Any, load: Callable[[], Settings]
) -> tuple[Check, Settings | None]:
    def settings_or_reason() -> Settings | str:
        try:
            return load()
        except UserError as error:
            return str(error)

    found = await in_thread(reactor, settings_or_reason) or _HUNG
    if isinstance(found, Settings):
        detail = "they are valid" if found.config else "there is no settings file"
        state = CheckState.OK if found.config else CheckState.UNTESTED
        return Check("settings", str(found.config or ""), state, detail), found
    problem = Problem(
        ProblemKind.SETTINGS,
        "",
        sentence(f"The settings cannot be used: {found}"),
        "The relay cannot start or reload with them.",
        "Correct them, and then run: dnsrelay check",
    )
    return Check.failed("settings", "", "they cannot be used", problem), None
