"""The fuzzer's checks, on seeded changes to its seeds."""

from checks import CHECKS, SEEDS
from hypothesis import given, settings
from hypothesis import strategies as st

edits = st.lists(
    st.tuples(st.integers(0, 200), st.integers(0, 3), st.binary(max_size=3)), max_size=3
)


@settings(max_examples=1000)
@given(st.sampled_from(list(CHECKS)), edits)
def test_what_holds_for_any_input(name, changes):
    data = bytearray(SEEDS[name])
    for place, length, replacement in changes:
        data[place % len(data) : place % len(data) + length] = replacement
    CHECKS[name](bytes(data))
