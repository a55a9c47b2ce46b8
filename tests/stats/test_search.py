"""The compiled likelihood against plain float64 sums."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from faintfit.stats.kernels.datasets import DataSets
from faintfit.stats.kernels.lattice import Lattice
from faintfit.stats.kernels.search import LatticeSurface, best_fits
from faintfit.stats.samplers import draw_channels, draw_data_sets

ENERGY = np.linspace(0.3, 8, 200)


def toy_templates(rows=22, columns=27, twin_peaks=False):
    """Absorbed exponentials, which span hundreds of decades. Twin peaks repeat each one."""
    temperature = np.geomspace(0.1, 10, rows)
    if twin_peaks:
        temperature = np.r_[temperature[::2], 1.01 * temperature[::-2]]
    column = np.geomspace(0.01, 30, columns)[:, None]
    shapes = np.exp(-ENERGY / temperature[:, None, None] - 2 * column * ENERGY**-2.5)
    return shapes / shapes.sum(axis=-1, keepdims=True)


def plain_sum(template, counts, background, n_src):
    seen = counts > 0
    return np.log(n_src * template[..., seen] + background[seen]) @ counts[seen] - n_src


def plain_profile(template, counts, background):
    found = optimize.minimize_scalar(
        lambda n: -plain_sum(template, counts, background, n),
        bounds=(0, counts.sum() + 1),
        options={"xatol": 1e-9},
    )
    return -found.fun, found.x


@given(st.integers(0, 10**6), st.sampled_from([3, 40, 700, 200_000]), st.sampled_from([0.1, 1, 10]))
def test_surface_is_the_plain_sum(seed, n_src, background_ratio):
    rng, templates = np.random.default_rng(seed), toy_templates(5, 7)
    background = np.full(200, n_src * background_ratio / 200)
    counts = rng.poisson(n_src * templates[rng.integers(5), rng.integers(7)] + background)
    data = DataSets.from_counts(counts, background)
    surface = LatticeSurface(Lattice.of(templates, np.float64), data)
    null = plain_sum(templates[0, 0], counts, background, 0.0)
    expected = plain_sum(templates, counts, background, data.excess[0]) - null
    assert surface.fitted("paper")[0] == pytest.approx(expected, abs=1e-7, rel=1e-10)
    log_ratio, amplitudes = surface.fitted("profile")
    for at in [(0, 0), (2, 3), (4, 6), np.unravel_index(log_ratio.argmax(), (5, 7))]:
        value, best = plain_profile(templates[at], counts, background)
        assert log_ratio[at] == pytest.approx(value - null, abs=1e-5)
        assert amplitudes[at] == pytest.approx(best, abs=0.01 * np.sqrt(counts.sum() + 1))


def test_no_source_counts_are_exactly_the_background_alone():
    templates, background = toy_templates(5, 7), np.full(200, 0.1)
    background[:50] = 0
    data = DataSets.from_counts(np.bincount([10, 120], minlength=200), background)
    surface = LatticeSurface(Lattice.of(templates, np.float64), data)
    assert not surface.fitted("paper")[0].any()
    assert not np.any(surface.at(np.zeros((1, 5, 7))))


def test_no_background_survives_deep_absorption():
    templates = toy_templates()
    counts = np.random.default_rng(1).poisson(100 * templates[15, 20])
    data = DataSets.from_counts(counts, np.zeros(200))
    log_ratio, n_src = LatticeSurface(Lattice.of(templates, np.float64), data).fitted("profile")
    expected = plain_sum(templates, counts, np.zeros(200), float(counts.sum()))
    assert log_ratio - log_ratio.max() == pytest.approx(expected - expected.max(), abs=1e-6)
    assert n_src == pytest.approx(counts.sum())


@pytest.mark.parametrize(("n_src", "n_bg"), [(99, 29), (30, 0), (10, 300), (5000, 100), (1, 1)])
def test_single_precision_finds_the_float64_maximum(n_src, n_bg):
    templates, background = toy_templates(), np.full(200, n_bg / 200)
    counts = np.random.default_rng(2).poisson(n_src * templates[12, 14] + background, (60, 200))
    lattice, exact = Lattice.of(templates), Lattice.of(templates, np.float64)
    for method, tolerance in [("paper", 1e-3), ("profile", 1e-2)]:
        found = best_fits(lattice, DataSets.from_counts(counts, background), method)
        for row, index, value in zip(counts, found.index, found.log_ratio, strict=True):
            surface = LatticeSurface(exact, DataSets.from_counts(row, background)).fitted(method)[0]
            assert surface.ravel()[index] > surface.max() - tolerance
            assert n_bg == 0 or value == pytest.approx(surface.max(), abs=tolerance)


@pytest.mark.parametrize("method", ["paper", "profile"])
@pytest.mark.parametrize(
    ("n_src", "n_bg", "twin"),
    [(99, 29, False), (40, 5, True), (8, 400, False), (3, 0, False), (3000, 3000, False)],
)
def test_skipping_tiles_changes_nothing(method, n_src, n_bg, twin):
    templates, background = toy_templates(40, 40, twin), np.full(200, n_bg / 200)
    data = draw_data_sets(
        n_src * templates[12, 22] + background, background, 1500, np.random.default_rng(3)
    )
    lattice = Lattice.of(templates)
    skipping = best_fits(lattice, data, method)
    everything = best_fits(lattice, data, method, exhaustive=True)
    assert everything.tiles_visited == 1500 * 100 > skipping.tiles_visited
    if method == "paper":
        assert np.array_equal(skipping.log_ratio, everything.log_ratio)
    assert skipping.log_ratio == pytest.approx(everything.log_ratio, abs=5e-3)
    alone = best_fits(lattice, data, method, threads=1)
    assert np.array_equal(alone.index, skipping.index)


@pytest.mark.parametrize("size", [1500, 50_000])
def test_drawn_channels_follow_the_spectrum(size):
    mean = np.r_[0, np.geomspace(1, 30, 40), 0]
    drawn = np.bincount(draw_channels(mean, size, np.random.default_rng(5)), minlength=42)
    assert drawn[0] == drawn[-1] == 0
    expected = size * mean[1:-1] / mean.sum()
    assert stats.chisquare(drawn[1:-1], expected).pvalue > 0.01
    assert stats.chisquare(drawn[1:-1], np.roll(expected, 1)).pvalue < 1e-6


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("exhaustive", [False, True])
def test_no_source_counts_score_exactly_zero(dtype, exhaustive):
    templates = toy_templates()
    counts = np.random.default_rng(0).poisson(30 * templates[12, 14], (20, 200))
    lattice, data = Lattice.of(templates, dtype), DataSets.from_counts(counts, np.ones(200))
    found = best_fits(lattice, data, "paper", exhaustive=exhaustive)
    assert not found.log_ratio.any()
