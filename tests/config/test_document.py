import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dnsrelay.config.document import SettingsDocument
from dnsrelay.config.folding import FoldedText

TEXT = """\
# top
port = 53  # usual
upstream = [
    "a",  # first
    "b",  # second
]

# about one
[group.one]  # beside one
clients = ["x"]

# about two
[group.two]
clients = "y"  # alone
"""


def changed(change, text=TEXT):
    document = SettingsDocument(text)
    change(document)
    return document.text


@pytest.mark.parametrize(
    "change, old, new",
    [
        (lambda d: d.set((), "port", 54), "53", "54"),
        (lambda d: d.set((), "quiet", True), "]\n\n# about one", "]\nquiet = true\n\n# about one"),
        (lambda d: d.set((), "upstream", ["b"]), '    "a",  # first\n', ""),
        (lambda d: d.set((), "upstream", ["a", "b", "c"]), "second\n", 'second\n    "c",\n'),
        (lambda d: d.set(("group", "one"), "strict", True), '"x"]\n', '"x"]\nstrict = true\n'),
        (lambda d: d.set(("group", "two"), "clients", ["y", "z"]), '"y"', '["y", "z"]'),
        (lambda d: d.rename(("group", "one"), "a b"), "[group.one]", '[group."a b"]'),
        (
            lambda d: d.remove(("group", "one")),
            '[group.one]  # beside one\nclients = ["x"]',
            "# beside one",
        ),
        (
            lambda d: d.set(("device", "tv"), "ids", ["z"]),
            "alone\n",
            'alone\n\n[device.tv]\nids = ["z"]\n',
        ),
    ],
)
def test_a_change_touches_nothing_else(change, old, new):
    assert changed(change) == TEXT.replace(old, new)


LAYOUTS = [
    TEXT,
    'group.one.clients = ["x"]\ngroup.two.clients = []',
    '[group]\none = { clients = ["x"] }\ntwo.clients = []\n',
    'group = { one = { clients = ["x"] }, two = { clients = [] } }\n',
    '[group.one]\nclients = ["x"]\n[device.tv]\nids = []\n[group.two]\nclients = []',
    '[[blacklist]]\nsource = "a"\n[group.one]\nclients = ["x"]\n[group.two]\nclients = []\n',
    'a = """\n[group.fake]\n"""\nb = [\n[1],\n]\n[group.one]\nclients = []\n  [ group . "two" ]\n',
    "group.one.clients = []\n[group.two]\nclients = []\n[device.tv]\n",
]
words = st.text(st.sampled_from('ab"\\#é ]'), min_size=1, max_size=3)
values = st.booleans() | st.lists(words | st.fixed_dictionaries({"source": words}), max_size=3)
steps = st.tuples(
    st.sampled_from(["top", "set", "rename", "remove"]),
    st.sampled_from(["one", "two", "new one"]),
    st.sampled_from(["clients", "blacklist", "upstream"]),
    values,
)


@given(st.sampled_from(LAYOUTS), st.lists(steps, max_size=4))
def test_the_text_says_what_was_set_however_the_file_is_laid_out(text, steps):
    document, expected = SettingsDocument(text), tomllib.loads(text)
    groups = expected["group"]
    for step, name, key, value in steps:
        if step == "top":
            document.set((), key, value)
            expected[key] = value
        elif step == "set":
            document.set(("group", name), key, value)
            groups.setdefault(name, {})[key] = value
        elif step == "rename" and name in groups and "other" not in groups:
            document.rename(("group", name), "other")
            groups["other"] = groups.pop(name)
        elif step == "remove" and name in groups:
            document.remove(("group", name))
            del groups[name]
    assert {"group": {}} | tomllib.loads(document.text) == expected


def test_tomlkit_gets_only_the_top_and_the_table_that_is_edited():
    devices = "".join(f"[device.d{n}]  # mine\nids = []\n" for n in range(100))
    folded = FoldedText(TEXT + devices, ("device", "d50"))
    assert list(tomllib.loads(folded.text)["device"]) == ["d50"]
    assert len(folded.text) < len(TEXT) and folded.unfold(folded.text) == TEXT + devices


def test_a_table_with_lists_in_tables_of_their_own_survives_an_edit_of_another():
    text = TEXT + '\n[[group.two.blacklist]]  # games\nsource = "a"\n'
    assert changed(lambda d: d.rename(("group", "one"), "x"), text) == text.replace("p.one", "p.x")


@pytest.mark.parametrize("header", ["[[group.kids.blacklist]]", ' [ group . "kids".blacklist ]'])
def test_a_renamed_group_keeps_the_lists_that_have_a_header_of_their_own(header):
    text = f'[group.kids]\nclients = []\n{header}\nsource = "a"  # games\n'
    text += '[group.kids2]\nclients = []\n[[group.kids2.blacklist]]\nsource = "b"\n'
    before, document = tomllib.loads(text)["group"], SettingsDocument(text)
    document.rename(("group", "kids"), "teens")
    assert document.get("group") == {"teens": before["kids"], "kids2": before["kids2"]}
    assert "# games" in document.text
