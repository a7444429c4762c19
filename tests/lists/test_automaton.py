"""The matcher for machines without RE2, compared with Python's own matcher."""

import re
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dnsrelay.lists.compiling.automaton import Automaton

atoms = st.sampled_from(
    ["a", "B", "1", r"\.", ".", "[a-b]", "[^a.]", r"\d", r"\W", "^", "$", r"\b"]
)
patterns = st.recursive(
    atoms,
    lambda parts: (
        st.lists(parts, max_size=3).map("".join)
        | st.lists(parts, min_size=2, max_size=3).map(lambda items: f"({'|'.join(items)})")
        | st.builds(
            "({}){}".format, parts, st.sampled_from(["*", "+", "?", "{2}", "{1,3}?", "{2,}"])
        )
    ),
    max_leaves=8,
)


@settings(max_examples=1500)
@given(patterns, st.lists(st.text("ab1.", min_size=1, max_size=6), min_size=5, max_size=5))
def test_it_agrees_with_python(pattern, names):
    automaton = Automaton(pattern)
    for name in names:
        assert automaton.search(name) == bool(re.search(pattern, name, re.IGNORECASE)), name


def test_syntax_that_python_lacks():
    automaton = Automaton(r"^[[:alpha:]][^[:space:][:digit:]]\z")
    assert [automaton.search(name) for name in ("a-", "a1", "1a", "aaa")] == [1, 0, 0, 0]


@pytest.mark.parametrize(
    "pattern", ["(?=a)", r"(a)\1", "a{999}{999}", "(a{999}){999}", "((){999}){999}", "[[:x:]]", "("]
)
def test_what_it_refuses(pattern):
    with pytest.raises(ValueError):
        Automaton(pattern)


def test_a_relay_without_re2_is_not_stalled_by_a_pattern(relays, write):
    relay = relays(
        "--blacklist", write("l.txt", "/^(a+)+$/\n/^(.*a){20}x$/\n||ad*.org^"), start=False
    )
    without = "import sys; sys.modules['re2'] = None; from dnsrelay.cli.main import main; main()"
    relay.launcher = [sys.executable, "-c", without, "run"]
    assert relay.start().blocks("a" * 60) and relay.blocks("www.ad1.org")
    assert not relay.blocks(".".join(["a" * 60] * 4))
