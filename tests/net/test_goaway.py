import pytest
from h2.exceptions import H2Error
from hyperframe.frame import DataFrame, GoAwayFrame
from hypothesis import given
from hypothesis import strategies as st

from dnsrelay.net.goaway import GoawayFilter

GOAWAY = GoAwayFrame(last_stream_id=5, additional_data=b"bye").serialize()
DATA = DataFrame(1, GOAWAY).serialize()


@given(st.integers(1, 60))
def test_only_goaway_is_taken_out_however_the_bytes_arrive(size):
    stream, frames = DATA + GOAWAY + DATA, GoawayFilter()
    results = [frames.feed(stream[start : start + size]) for start in range(0, len(stream), size)]
    assert b"".join(passed for passed, _ in results) == DATA * 2
    assert [last for _, last in results if last is not None] == [5]


def test_an_oversized_frame_is_not_buffered():
    with pytest.raises(H2Error):
        GoawayFilter().feed(b"\xff\xff\xff" + bytes(6))
