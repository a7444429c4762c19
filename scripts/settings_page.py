"""Rewrite the table in docs/settings.md, and the schema in openapi.yaml, from the settings."""

import re
from pathlib import Path

from dnsrelay.config.options import ValueKind
from dnsrelay.config.settings import OPTIONS

PAGE = Path(__file__).parent.parent / "docs" / "settings.md"
OPENAPI = Path(__file__).parent.parent / "dnsrelay" / "web" / "static" / "openapi.yaml"


def table() -> str:
    rows = [["flag", "meaning", "default"], ["---"] * 3]
    for name, option in OPTIONS.items():
        flag = f"{', '.join(option.spellings(name))} {option.value}".strip()
        meaning = option.full_help + " Needs a restart." * option.needs_restart
        rows.append(
            [f"`{flag}`", meaning, option.default_text or ("none" if option.value else "off")]
        )
    cells = ([cell.replace("|", r"\|") for cell in row] for row in rows)
    return "".join(f"| {' | '.join(row)} |\n" for row in cells)


def schema() -> str:
    """The properties of the body of PATCH /api/settings, up to the one that follows them."""
    lines = ["# scripts/settings_page.py writes the lines from here to `was`."]
    for name, option in OPTIONS.items():
        if option.editable:
            single = "*switch" if option.kind is ValueKind.SWITCH else "*text"
            lines.append(f"{name.replace('-', '_')}: {'*texts' if option.repeats else single}")
    return f"\n{' ' * 16}".join([*lines, "was:"])


if __name__ == "__main__":
    old_schema = re.compile(r"# scripts/settings_page.py.*?was:", re.DOTALL)
    OPENAPI.write_text(old_schema.sub(lambda _: schema(), OPENAPI.read_text()))
    PAGE.write_text(re.sub(r"\| flag \|.*\n(\|.*\n)*", lambda _: table(), PAGE.read_text()))
