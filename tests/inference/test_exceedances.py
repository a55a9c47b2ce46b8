"""P-values that stop early, on simulations whose outcomes are known."""

import numpy as np
import pytest

from faintfit.inference.exceedances import simulated_p_value
from faintfit.parallel import Progress


@pytest.mark.parametrize(
    ("pattern", "stops_early", "expected"),
    [
        ([0, 0, 0, 1], True, (50 / 200, 200)),
        ([0, np.nan, 0, 1], True, (50 / 150, 150)),
        ([0, 0, 0, 1], False, (251 / 1001, 1000)),
        ([0] * 99 + [1], True, (11 / 1001, 1000)),
    ],
)
def test_it_stops_at_the_fiftieth_exceedance(pattern, stops_early, expected):
    reports, outcomes = [], np.resize(np.array(pattern, float), 1000)
    progress = Progress(lambda *each: reports.append(each))
    progress.expect(1000)
    assert (
        simulated_p_value(outcomes.take, 1000, 30, progress, 1, stops_early=stops_early) == expected
    )
    assert reports[-1] == (1000, 1000)
