"""Ends of intervals that lie on another branch than the best fit's, or beyond a kink of AtomDB."""

import numpy as np
import pytest

from faintfit import Model, fit, packaged_instrument, simulate

TWO_TEMPERATURES = "tbabs*(apec + apec)", {"kT1": (0.2, 1), "kT2": (1.5, 6), "nH": (0.02, 1)}
TWO_ABSORBERS = (
    "tbabs*apec + tbabs*apec",
    {"kT1": (0.2, 1), "nH1": (0.02, 0.3), "kT2": (1.5, 6), "nH2": (1, 10)},
)


def simulated(expression, ranges, seed):
    rng, model = np.random.default_rng(seed), Model(expression)
    truth = {name: np.exp(rng.uniform(*np.log(ends))) for name, ends in ranges.items()}
    share, counts = (np.exp(rng.uniform(*np.log(ends))) for ends in [(0.3, 0.8), (50, 1000)])
    truth |= {"n_src1": counts * (1 - share), "n_src2": counts * share}
    return simulate(packaged_instrument(), model, truth, background_counts=30, seed=seed), model


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "seed", "name", "kind", "threshold"),
    [
        (TWO_TEMPERATURES, 9, "kT2", "projected", 2.279),
        (TWO_ABSORBERS, 10, "nH2", "profile", 0.989),
    ],
)
def test_a_fit_held_at_the_upper_end_has_fallen_far_enough(family, seed, name, kind, threshold):
    observation, model = simulated(*family, seed)
    free = fit(observation, model, contours=False)
    end = free.parameters[name].intervals[kind][1]
    held = fit(observation, Model(family[0], fix={name: end}), contours=False)
    drop = 2 * (free.statistic.log_likelihood - held.statistic.log_likelihood)
    assert drop == pytest.approx(threshold, abs=0.03)


@pytest.mark.slow
def test_the_counts_of_a_term_reach_those_of_a_fit_beyond_a_kink():
    observation, model = simulated(*TWO_TEMPERATURES, 10)
    free = fit(observation, model, contours=False)
    held = fit(
        observation, Model(TWO_TEMPERATURES[0], fix={"kT1": 0.544, "kT2": 1.265, "nH": 0.418})
    )
    assert 2 * (free.statistic.log_likelihood - held.statistic.log_likelihood) < 2.279
    assert free.terms[0].n_src.intervals["projected"][0] < held.terms[0].n_src.value
