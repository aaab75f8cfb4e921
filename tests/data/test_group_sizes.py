import pytest
from hypothesis import given, strategies as st

from fairswae.data.group_sizes import scorable


@pytest.mark.parametrize(
    ("sizes", "left_out"),
    [
        ([40, 40, 1], [1]),
        ([20, 20, 6], [6]),
        ([1000, 1000, 30], [30]),
        ([1000, 900, 60], []),
        ([100, 100, 2, 2, 2], [2, 2, 2]),
        ([1000, 3], [3]),
        ([1000, 15], []),
        ([3, 4, 2], []),
    ],
)
def test_only_a_class_that_is_both_small_and_far_smaller_than_the_rest_is_left_out(sizes, left_out):
    assert [size for size, kept in zip(sizes, scorable(sizes), strict=True) if not kept] == left_out


@given(st.lists(st.integers(0, 600), min_size=2, max_size=8))
def test_no_class_is_left_out_while_a_smaller_one_is_kept(sizes):
    kept = scorable(sorted(sizes))
    assert kept == sorted(kept)
