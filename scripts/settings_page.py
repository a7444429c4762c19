"""Rewrite the table in docs/settings.md from the settings' declarations."""

import re
from pathlib import Path

from dnsrelay.config.settings import OPTIONS

PAGE = Path(__file__).parent.parent / "docs" / "settings.md"


def table() -> str:
    rows = [["flag", "meaning", "default"], ["---"] * 3]
    for name, option in OPTIONS.items():
        flag = f"{', '.join(option.spellings(name))} {option.value}".strip()
        meaning = option.meaning + " Needs a restart." * option.needs_restart
        rows.append([f"`{flag}`", meaning, option.shown or ("none" if option.value else "off")])
    cells = ([cell.replace("|", r"\|") for cell in row] for row in rows)
    return "".join(f"| {' | '.join(row)} |\n" for row in cells)


if __name__ == "__main__":
    PAGE.write_text(re.sub(r"\| flag \|.*\n(\|.*\n)*", lambda _: table(), PAGE.read_text()))
