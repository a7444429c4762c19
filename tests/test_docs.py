import re
import runpy
from pathlib import Path

import pytest

from dnsrelay.cli.main import COMMANDS
from dnsrelay.config.load import load_settings
from dnsrelay.lists.tables.compiler import read_table

PROJECT = Path(__file__).parent.parent
PAGES = sorted([*PROJECT.glob("*.md"), *PROJECT.glob("docs/*.md")])


def page(name):
    return (PROJECT / "docs" / name).read_text(encoding="utf-8")


def test_the_settings_page_is_current():
    script = runpy.run_path(PROJECT / "scripts/settings_page.py")
    assert script["table"]() in page("settings.md")
    assert script["schema"]() in script["OPENAPI"].read_text(encoding="utf-8")


def test_every_command_is_documented():
    first_cells = re.findall(r"^\| (`.*?`) \|", page("commands.md"), re.M)
    with_a_row = {word for cell in first_cells for word in re.findall(r"(?:^|, )`(\w+)", cell)}
    assert set(COMMANDS) - with_a_row == set()


@pytest.mark.parametrize("name", ["settings.md", "lists.md", "fleet.md"])
def test_the_example_settings_load(name, write, tmp_path):
    for example in re.findall(r"```toml\n(.*?)```", page(name), re.DOTALL):
        assert load_settings({}, write("dnsrelay.toml", example).parent).config


def test_the_example_table_loads():
    example = re.search(r"```text\n(.*?)```", page("table.md"), re.DOTALL)[1]
    report = read_table(example.encode(), "").report
    assert (report.rules, report.skipped) == (6, 0)


@pytest.mark.parametrize("path", PAGES, ids=lambda path: str(path.relative_to(PROJECT)))
def test_links_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\(([\w./@-]*)#?([\w-]*)\)", path.read_text("utf-8")):
        target = target or path.name
        assert (path.parent / target).exists(), target
        if anchor:
            headings = re.findall("^#+ (.*)", (path.parent / target).read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
