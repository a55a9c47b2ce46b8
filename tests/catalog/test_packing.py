"""Whatever JSON holds comes back to the last bit, and curves come out small."""

import json

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from faintfit.catalog.store.packing import pack, unpack
from faintfit.results.frozen import rounded

FLOATS = st.floats(allow_nan=False, allow_infinity=False)
LONG_LISTS = st.one_of(
    *(
        st.lists(it, min_size=9, max_size=12)
        for it in (FLOATS, st.integers(), FLOATS | st.integers())
    ),
    st.builds(
        lambda values, digits: list(rounded(np.array(values), digits)),
        st.lists(st.floats(-1e4, 1e4), min_size=9, max_size=12),
        st.integers(4, 8),
    ),
)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | FLOATS | st.text(max_size=5) | LONG_LISTS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=6,
)


@settings(max_examples=50, derandomize=True)
@given(VALUES)
@example({"1.0": [1.0, 0.0, 1, 0, True, "0.0", "\ud800"]})
@example([[0.0] * 9 + [-0.0], [True] * 9, [2**63 - 1, 1 - 2**63] * 5, [2**63] * 9])
@example([9.9999, 10.0, 10.001, -0.001, 1e-17, 1e-21, 0.0, 9999.9, 1e4])
def test_values_come_back_with_their_types_order_and_signs(value):
    assert json.dumps(unpack(pack(value))) == json.dumps(value)


def test_a_rounded_curve_takes_about_a_byte_a_point():
    curve = rounded(np.exp(-np.linspace(-3, 30, 2000)))
    assert len(pack(curve).numbers) < 2000
