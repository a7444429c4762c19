"""What the API calls that change the settings file have in common."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from dnsrelay.config.editor import Edit
from dnsrelay.errors import ConflictError
from dnsrelay.web.arguments import Arguments
from dnsrelay.web.context import ApiContext, Json

if TYPE_CHECKING:
    from dnsrelay.config.document import SettingsDocument


async def edit(context: ApiContext, change: Callable[[SettingsDocument], Edit | str]) -> Json:
    """Apply `change` to the settings file. `change` runs on a thread."""
    return {"change": (await context.editor.edit_settings(change))._asdict()}


def check_unchanged(given: Arguments, current: Mapping[str, Any]) -> None:
    """Raise ConflictError if a field to be set differs from `was`, the value the caller saw."""
    for key, seen in given.mapping("was").items():
        if key in given and key in current and current[key] != seen:
            raise ConflictError(
                f"{key} has been changed meanwhile, so nothing was saved. Check its current value."
            )
