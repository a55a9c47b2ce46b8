import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from faintfit.data.smoothing import adaptive_kappa, smooth

EDGES = np.linspace(0.3, 7.5, 1441)
LO, HI = EDGES[:-1], EDGES[1:]
CENTRE = (LO + HI) / 2


@given(st.integers(0, 10**6), st.integers(2, 60), st.floats(0, 3))
def test_it_keeps_the_total_and_minimises_the_goal(seed, size, kappa):
    rng = np.random.default_rng(seed)
    edges = 0.2 + np.cumsum(rng.uniform(0.005, 0.05, size + 1))
    lo, hi, counts = edges[:-1], edges[1:], rng.poisson(2, size).astype(float)
    smoothed = smooth(counts, lo, hi, kappa)
    assert smoothed.sum() == pytest.approx(counts.sum())
    assert smoothed.min() >= 0
    stiffness = (kappa * np.sqrt((lo + hi) / 2) / (hi - lo))[:-1, None]
    design = np.vstack([np.eye(size), stiffness * np.diff(np.eye(size), axis=0)])
    expected = np.linalg.lstsq(design, np.r_[counts, np.zeros(size - 1)])[0]
    assert smoothed == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("kappa", [0.05, 0.07])
@pytest.mark.parametrize("channel", [200, 600, 1100])
def test_a_pulse_gets_twice_sigma_squared(kappa, channel):
    response = smooth(np.eye(1440)[channel], LO, HI, kappa)
    width = response @ (CENTRE - CENTRE[channel]) ** 2
    assert width == pytest.approx(2 * kappa**2 * CENTRE[channel], rel=0.03)


def test_rows_are_smoothed_apart():
    counts = np.random.default_rng(1).poisson(0.1, (3, 1440))
    kappa = adaptive_kappa(counts, LO, HI, 0.05)
    together = smooth(counts, LO, HI, kappa)
    assert together.sum(axis=1) == pytest.approx(counts.sum(axis=1))
    assert together[1] == pytest.approx(
        smooth(counts[1], LO, HI, adaptive_kappa(counts[1], LO, HI, 0.05))
    )


def test_adaptive_smoothing_removes_noise_keeps_lines_and_leaves_rich_data_alone():
    rng = np.random.default_rng(2)
    line = np.exp(-0.5 * ((CENTRE - 1.49) / 0.05) ** 2)
    shape = 0.8 / 1440 + 0.2 * line / line.sum()

    def errors(total, kappa=None):
        """Squared error in the continuum, and the height of the line."""
        counts = rng.poisson(total * shape, (200, 1440))
        found = smooth(counts, LO, HI, kappa or adaptive_kappa(counts, LO, HI, 0.05)) / total
        return np.mean((found - shape)[:, CENTRE > 3] ** 2), found[:, line > 0.6].mean()

    (noise, height), fixed, wide = errors(100), errors(100, 0.05), errors(100, 0.3)
    assert noise < 0.5 * fixed[0]
    assert height > 0.85 * fixed[1]
    assert wide[1] < 0.5 * fixed[1]
    assert np.all(adaptive_kappa(rng.poisson(5000 * shape), LO, HI, 0.05) == 0.05)
