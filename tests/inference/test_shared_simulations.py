"""Simulations that are reweighted, or stopped early, beside plain ones."""

import numpy as np
import pytest
from mock_sources import mock
from scipy import stats

import faintfit
from faintfit.engines.plane import merging
from faintfit.engines.plane.solution import solve
from faintfit.engines.settings import Settings
from faintfit.inference.fitting import fold
from faintfit.inference.intervals.shared_simulations import SharedSimulations
from faintfit.inference.intervals.thresholds import root_error, threshold_root
from faintfit.models.flux import Fluxes
from faintfit.parallel import Progress
from faintfit.stats.statistics import kuiper

SIZE = 1500


@pytest.fixture(scope="module")
def anchors_and_plain_roots():
    model, settings = faintfit.Model(), Settings()
    folding = fold(mock(25, 10, seed=3), model, settings)
    engine = solve(folding, Fluxes(model, (0.3, 10)), settings).anchors(0.68, ())
    anchors, roots = [*engine.parameters["kT"].anchors[::2], *engine.joint.anchors[:5]], []
    for number, anchor in enumerate(anchors):
        simulated = engine.repeats.draw(anchor.source[None], [SIZE], np.random.default_rng(number))
        has_source, (ratios,) = engine.ratios(simulated, [(anchor, np.arange(SIZE))])
        has_excess = simulated.counts.sum(axis=1) > simulated.backgrounds.sum(axis=1)
        roots.append(plain_root(np.maximum(ratios[has_source & has_excess], 0), 0.68))
    return engine, anchors, roots


def plain_root(ratios, level):
    return np.sqrt(np.quantile(ratios, level, method="weibull"))


def deviations(engine, anchors, plain):
    """The shared thresholds minus the plain ones, in standard errors."""
    shared = SharedSimulations(engine, anchors, 0, 1)
    shared.add(np.full(len(anchors), float(SIZE)), Progress())
    error = np.hypot(root_error(0.68, shared.worth), root_error(0.68, SIZE))
    return (shared.thresholds(0.68) - plain) / error


def test_reweighted_thresholds_are_those_of_each_anchors_own_simulations(anchors_and_plain_roots):
    found = deviations(*anchors_and_plain_roots)
    assert np.abs(found).max() < 3.5
    assert np.sqrt(np.mean(found**2)) < 1.7


def test_without_the_weights_they_are_not(anchors_and_plain_roots, monkeypatch):
    monkeypatch.setattr(
        SharedSimulations, "_weights", lambda _, data, draws: np.ones((len(draws), len(data)))
    )
    assert np.abs(deviations(*anchors_and_plain_roots)).max() > 10


def test_weighted_thresholds_match_the_plain_rank_and_a_closed_form():
    rng = np.random.default_rng(0)
    ratios = np.sort(rng.chisquare(1, 41))
    found = threshold_root(ratios[::-1], np.full(41, 0.3), 0.9)
    assert found == pytest.approx(plain_root(ratios, 0.9))
    wide = rng.normal(0.5, 1.5, 40_000)
    weights = stats.norm.pdf(wide) / stats.norm.pdf(wide, 0.5, 1.5)
    assert threshold_root(wide**2, weights, 0.9) == pytest.approx(1.645, abs=0.02)


@pytest.mark.parametrize(("counts", "background"), [(60, 20), (300, 500)])
@pytest.mark.slow
def test_a_goodness_that_stops_early_agrees_with_one_that_does_not(counts, background):
    source = mock(counts, background, seed=5)
    result = faintfit.fit(source, goodness=True)
    early = result.goodness
    assert f"Goodness of fit: p = {early.p_value:.2g} ± " in str(result)
    whole = faintfit.fit(source, goodness=True, simulations=1000).goodness
    assert early.simulations < 1000 * 0.9 < whole.simulations
    assert early.p_value == pytest.approx(whole.p_value, rel=3 * 0.14)


def test_a_bad_fit_gets_every_simulation():
    source = mock(600, 300, seed=0, kT=0.7, nH=0.1)
    goodness = faintfit.fit(source, faintfit.Model("powerlaw"), goodness=True).goodness
    assert (goodness.simulations, goodness.p_value) == (2000, 1 / 2001)


def test_the_goodness_is_that_of_the_reported_maximum(shared, monkeypatch):
    """Two maxima differ by 0.18 in 2ΔL. The second has V = 0.0725, which gives p = 0.03."""
    field = shared / "data/xmm-field"
    spectrum = faintfit.read_spectrum(
        next(field.glob("*PN*SRSPEC007A.FTZ")), rmf=field / "epn_e3_ef20_sdY6_v19.0.rmf.gz"
    )
    monkeypatch.setattr(merging, "_FEWEST_CHANNELS", 10**9)  # then the refit takes the second
    result = faintfit.fit(spectrum, goodness=True)
    shown = result.spectra[0]
    every_channel = kuiper(shown.counts, np.add(shown.source, shown.background))
    assert len(result.maxima) > 1
    assert result.goodness.value == pytest.approx(every_channel, rel=0.1)
    assert result.goodness.p_value > 0.3
