import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from faintfit.data.observation import Background
from faintfit.data.packaged import packaged_instrument
from faintfit.data.selection import select
from faintfit.engines.settings import Settings
from faintfit.forward.folding import Folding
from faintfit.inference.choice.spectral_significance import (
    significance_among,
    spectral_significance,
    trial_spectra,
)
from faintfit.inference.detection import excess_significance
from faintfit.models.model import Model
from faintfit.stats.spectral_excess import Regions, SourceTest, _Alternatives
from faintfit.study.detection import half_point
from faintfit.study.runner import describe, run_study

SHAPES = np.array([[6.0, 3, 1, 0], [1, 1, 1, 1], [0, 0, 1, 5]])
WEIGHTS = np.full(3, 1 / 3)
BAND = (0.5, 7.0)


def toy(counts, together, scale, systematic):
    """With a `scale` of 0, `together` is the known background."""
    counts, together = np.array(counts), np.array(together)
    scales = np.full(len(counts), float(scale))
    if scale:
        return Regions(counts, together, scales, together * scale / (1 + scale), systematic)
    return Regions(counts, None, scales, together.astype(float), systematic)


def log_statistic(test, counts):
    """ln Λ for rows of each spectrum's counts, in the bins where either region has any."""
    ratios, peaks = test._by_rung(counts)
    return np.log(ratios.mean(axis=1)) + peaks


def log_chances(regions, counts, gains=1.0, points=61):
    """Of each row of counts, summed plainly over the scale's error."""
    z = np.linspace(-12, 12, points) if regions.systematic else np.zeros(1)
    factors = np.exp(regions.systematic * z)[:, None, None] * gains
    if regions.together is None:
        logs = stats.poisson.logpmf(counts, factors * regions.background)
    else:
        logs = stats.binom.logpmf(counts, regions.together, 1 / (1 + 1 / (factors * regions.scale)))
    return special.logsumexp(logs.sum(axis=2) + special.log_softmax(-(z**2) / 2)[:, None], axis=0)


@pytest.mark.parametrize("systematic", [0, 0.3])
@pytest.mark.parametrize(
    "counts", [(0, 0, 0, 0), (1, 1, 2, 0), (4, 2, 1, 0), (1, 0, 4, 5), (7, 6, 3, 1), (8, 6, 7, 5)]
)
def test_the_chance_is_that_of_an_exact_enumeration(counts, systematic):
    regions = toy(counts, (8, 6, 7, 5), 0.15, systematic)
    test = SourceTest([regions], SHAPES, WEIGHTS)
    every = np.array(list(itertools.product(*(range(size + 1) for size in regions.together))))
    chances, statistics = np.exp(log_chances(regions, every)), log_statistic(test, [every])
    assert chances @ np.exp(statistics) == pytest.approx(1, abs=0.01)
    exact = chances[statistics >= log_statistic(test, [regions.counts[None]]) - 1e-9].sum()
    found = test.chance(np.random.default_rng(0))
    if found.is_bound:
        assert exact < 1e-12
        assert found.log_p >= np.log(exact)
    else:
        assert found.log_p == pytest.approx(np.log(exact), abs=0.25)


def test_the_chance_of_two_spectra_is_that_of_a_plain_simulation():
    spectra = [toy((62, 41), (40, 40), 0, 0.1), toy((30, 52), (90, 110), 0.5, 0.2)]
    test, rng, size = SourceTest(spectra, SHAPES, WEIGHTS), np.random.default_rng(1), 100_000
    odds = 0.5 * rng.lognormal(0, 0.2, (size, 1))
    blank = [
        rng.poisson(40 * rng.lognormal(0, 0.1, (size, 1)), (size, 2)),
        rng.binomial([90, 110], odds / (1 + odds)),
    ]
    observed = log_statistic(test, [each.counts[None] for each in spectra])
    plain = np.mean(log_statistic(test, blank) >= observed - 1e-9)
    assert 0.002 < plain < 0.1
    assert np.exp(test.chance(rng).log_p) == pytest.approx(plain, rel=0.25)


@pytest.mark.parametrize("scale", [0, 0.025, 3])
@pytest.mark.parametrize(("level", "systematic"), [(10, 0.5), (500, 0.002), (500, 0.1), (3e4, 0.1)])
def test_likelihood_ratios_are_averaged_over_the_scale(level, systematic, scale):
    background = level * np.array([1.0, 2, 1, 3])
    together = np.rint(background * (1 + 1 / scale)).astype(int) if scale else background
    sources = 5 * np.sqrt(level) * SHAPES / 3 + np.outer([0, 5 * systematic, 0], background)
    counts = np.random.default_rng(2).poisson(0.9 * background + 0.1 * sources)
    counts = np.minimum(counts, together) if scale else counts
    regions = toy(counts[0], together, scale, systematic)
    null = log_chances(regions, counts, points=4001)
    expected = [
        log_chances(regions, counts, 1 + source / regions.background, 4001) - null
        for source in sources
    ]
    found = _Alternatives(regions, sources).log_ratios(counts)
    assert found == pytest.approx(np.transpose(expected), abs=0.02)


class Sky:
    """The packaged instrument, with a third of its background in one line."""

    def __init__(self):
        self.instrument = packaged_instrument()
        selection = select(self.instrument, BAND)
        self.channels, self.folding = selection.channels, Folding([selection], Model())
        line = self.line(1.5)
        self.background = selection.background / selection.background.sum() * 2 / 3 + line / 3
        soft = self.folding.predict_at(0.5, 0.1)
        self.source = soft / soft.sum()

    def line(self, energy):
        line = np.exp(-0.5 * ((self.folding.selections[0].energy_lo - energy) / 0.06) ** 2)
        return line / line.sum()

    def selection(self, counts, other, scale, systematic=0.0):
        """With a `scale` of 0, `other` is the known background."""
        full = np.zeros((3, len(self.instrument.counts)))
        full[2] = 1.0
        full[0, self.channels], full[1, self.channels] = counts, other
        full[2, self.channels] = scale if np.any(scale) else 1.0
        background = Background(full[1], full[2], known=not np.any(scale))
        seen = replace(self.instrument, counts=full[0].astype(int), background=background)
        return replace(select(seen, BAND), systematic=systematic)

    def observe(self, source, n_bg, scale, rng, systematic=0.0, factor=1.0):
        background = n_bg * self.background
        other = rng.poisson(background / scale) if np.any(scale) else background
        return self.selection(rng.poisson(source + factor * background), other, scale, systematic)

    def blank_chances(self, size, n_bg, scale, error, systematic):
        rng, trials = np.random.default_rng(3), trial_spectra([self.folding])
        trials = replace(trials, shapes=trials.shapes[:8], weights=trials.weights[:8])
        seen = (
            self.observe(0.0, n_bg, scale, rng, systematic, rng.lognormal(0, error))
            for _ in range(size)
        )
        found = [significance_among(trials, Folding([each], Model()), rng) for each in seen]
        return np.array([each.p_value for each in found])


@pytest.fixture(scope="module")
def sky():
    return Sky()


def significance_of(*selections, models=(), seed=0):
    foldings = [Folding(selections, model) for model in models or [Model()]]
    return spectral_significance(foldings, Settings(seed=seed))


@pytest.mark.slow
def test_blank_sky_gives_uniform_chances_over_a_sparse_background_with_a_line(sky):
    assert stats.kstest(sky.blank_chances(400, 15, 0.5, 0, 0), "uniform").pvalue > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("scale", [0, 0.1])
def test_a_scale_error_gives_false_alarms_unless_it_is_allowed_for(sky, scale):
    assert stats.kstest(sky.blank_chances(150, 480, scale, 0.15, 0.15), "uniform").pvalue > 0.01
    assert np.mean(sky.blank_chances(60, 480, scale, 0.15, 0) < 0.01) > 0.1


def test_a_soft_source_is_found_where_the_total_shows_no_excess(sky):
    seen = sky.observe(120 * sky.source, 480, 0.025, np.random.default_rng(4), 0.2, factor=0.65)
    assert not Folding([seen], Model()).has_excess
    found = significance_of(seen)
    assert found.sigma > 4
    assert found == significance_of(seen)
    assert significance_of(seen, seed=1).sigma == pytest.approx(found.sigma, abs=0.15)


def test_a_narrow_line_is_found_by_a_model_that_has_one(sky):
    seen = sky.observe(30 * sky.line(5.3), 480, 0.025, np.random.default_rng(5))
    assert significance_of(seen, models=[Model(), Model("gauss")]).sigma > 4
    assert excess_significance(Folding([seen], Model())).sigma < 3


@pytest.mark.parametrize("systematic", [0, 0.1])
@pytest.mark.parametrize("scale", [0, 0.5])
def test_no_counts_few_counts_and_very_many(sky, scale, systematic):
    rng = np.random.default_rng(6)
    empty = sky.observe(0.0, 20, scale, rng, systematic, factor=0.0)
    found = significance_of(empty)
    assert (found.sigma, found.p_value, found.is_limit) == (0, 1, False)
    bright = sky.observe(1e5 * sky.source, 20, scale, rng, systematic)
    found = significance_of(bright, empty)
    assert found.is_limit
    assert 10 < found.sigma < np.inf


def test_a_spectrum_with_nothing_in_either_region_changes_little(sky):
    seen = sky.observe(25 * sky.source, 50, 0.1, np.random.default_rng(7), 0.1)
    joint = significance_of(seen, sky.selection(0, 0, 0.1, 0.1))
    assert joint.sigma == pytest.approx(significance_of(seen).sigma, abs=0.3)


def test_one_count_has_the_chance_of_falling_in_the_source_region(sky):
    counts = np.arange(len(sky.channels)) == 100
    # The scale changes within what would be one merged channel.
    scale = np.where(counts, 0.25, 0.01)
    assert significance_of(sky.selection(counts, 0, scale)).p_value == pytest.approx(0.2, rel=0.15)


def test_a_count_in_a_gap_of_a_known_background_is_no_detection(sky):
    places = np.arange(len(sky.channels))
    found = significance_of(sky.selection(places == 20, 5 * sky.background * (places > 60), 0))
    assert (found.sigma, found.is_limit) == (0, True)


def test_the_total_stands_in_where_the_spectrum_cannot_be_used(sky):
    seen = sky.observe(4e6 * sky.source, 1e7, 0, np.random.default_rng(8), 0.1)
    found = significance_of(seen)
    assert found.is_limit
    assert found.sigma == excess_significance(Folding([seen], Model())).sigma


def test_every_spectrum_needs_a_background(sky):
    seen = sky.observe(0.0, 20, 0.5, np.random.default_rng(9))
    assert significance_of(seen, select(replace(seen.observation, background=None), BAND)) is None


def test_the_study_finds_the_counts_at_which_half_are_found():
    rng = np.random.default_rng(10)
    n_src = 60 * np.exp(rng.uniform(np.log(0.2), np.log(1.8), 40_000))
    assert half_point(n_src, rng.normal(3 * n_src / 60) > 3) == pytest.approx(60, rel=0.03)
    assert np.isnan(half_point(n_src, n_src < 0))


@pytest.mark.slow
def test_the_study_runs_with_few_trials(tmp_path):
    result = run_study("detection", realizations=2, jobs=1, out=tmp_path)
    assert "too few trials" in describe(result)
    assert (tmp_path / "detection.png").exists()
