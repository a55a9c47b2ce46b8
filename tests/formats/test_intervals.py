import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from faintfit.formats.events import intervals

TIMES = np.arange(0, 20, 0.5)
rows = st.lists(st.tuples(st.integers(0, 20), st.integers(0, 20)), max_size=6)


def brute(pairs):
    return np.array([any(start <= time < stop for start, stop in pairs) for time in TIMES])


@given(rows, rows)
def test_set_operations_agree_with_brute_force(first, second):
    both = intervals.intersection(first, second)
    assert np.array_equal(intervals.covers(both, TIMES), brute(first) & brute(second))
    assert intervals.duration(both) == (brute(first) & brute(second)).sum() / 2
    assert np.array_equal(intervals.covers(intervals.complement(first), TIMES), ~brute(first))
