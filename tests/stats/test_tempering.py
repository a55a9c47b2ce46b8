"""The sampler on densities whose evidence is known in closed form."""

import numpy as np
import pytest
from scipy import stats

from faintfit.stats.sampling.missed_modes import missed_share
from faintfit.stats.sampling.tempering import temper


class TwoModes:
    """A wide and a narrow normal density, far apart in the unit cube. They add up to 1."""

    blocks = np.eye(4, dtype=bool)

    def __init__(self, width=0.02):
        self.modes = ((0.7, 0.25, 0.04), (0.3, 0.8, width))  # share, centre, width

    def draw(self, size, rng):
        return rng.random((size, 4))

    def redraw(self, points, which, rng):
        return np.where(which, rng.random(points.shape), points), np.zeros(len(points))

    def __call__(self, points):
        inside = ((points >= 0) & (points <= 1)).all(axis=1)
        parts = [
            np.log(share) + stats.norm.logpdf(points, centre, width).sum(axis=1)
            for share, centre, width in self.modes
        ]
        return np.where(inside, 0.0, -np.inf), np.logaddexp(*parts)


@pytest.mark.parametrize("seed", range(3))
def test_separate_modes_get_their_shares_and_the_evidence_its_error(seed):
    found = temper(TwoModes(), 128, 1.0, np.random.default_rng(seed))
    points = found.points.reshape(-1, 4)
    narrow = points[points[:, 0] > 0.55]
    assert len(narrow) / len(points) == pytest.approx(0.3, abs=0.04)
    assert narrow.std(axis=0) == pytest.approx(0.02, rel=0.12)
    assert abs(found.log_evidence.value) < 4 * found.log_evidence.error < 0.1
    assert found.arrived and found.r_hat() < 1.02


def test_particles_that_never_move_fail_the_check():
    assert temper(TwoModes(), 128, 0.0, np.random.default_rng(0)).r_hat() > 1.2


@pytest.mark.parametrize("width", [0.02, 0.015, 0.01, 0.001])
def test_a_mode_that_is_too_narrow_for_the_particles_is_weighed(width):
    target, rng = TwoModes(width), np.random.default_rng(1)
    found = temper(target, 128, 1.0, rng)
    held = np.mean(found.points[..., 0] > 0.55)
    missed = missed_share(target, found, np.repeat([[0.25], [0.8]], 4, axis=1), rng)
    assert held + missed == pytest.approx(0.3, abs=0.04)
    assert (missed < 0.01) == (width == 0.02)
