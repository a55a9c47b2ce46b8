"""The likelihood on merged channels, beside the exact sum over every channel."""

import numpy as np
import pytest
from mock_sources import PlainLikelihood, mock
from scipy.stats import poisson

import faintfit
from faintfit.engines.plane import merging
from faintfit.engines.plane import solution as plane
from faintfit.engines.settings import Settings
from faintfit.inference.fitting import fold
from faintfit.models.flux import Fluxes

POWERLAW = faintfit.Model("powerlaw")
CASES = {
    "faint on a bright background": (None, 120, 600, {"kT": 0.8, "nH": 0.1}),
    "lines": (None, 3000, 300, {"kT": 0.9, "nH": 0.05}),
    "no background": (None, 900, 0, {"kT": 4.0, "nH": 2.0}),
    "power law": (POWERLAW, 400, 400, {"gamma": 1.8, "nH": 0.3}),
    "refolded": (faintfit.Model("bremss"), 700, 100, {"kT": 3.0, "nH": 0.3}),
}


def observed(case, seed=1):
    model, counts, background, truth = CASES[case]
    return mock(counts, background, seed, model, **truth), model or faintfit.Model()


def solved(observations, model):
    settings = Settings()
    return plane.solve(fold(observations, model, settings), Fluxes(model, (0.3, 10)), settings)


def errors_in_the_region(solution, plain):
    """At random nodes of the 99% region: the score's excess, and how far below the best it is."""
    grid, null = solution.region_grid, solution.objective.null_log_likelihood()
    inside = np.argwhere(grid.score > solution.score - 4.6)
    for row, column in inside[np.random.default_rng(0).integers(len(inside), size=25)]:
        at = solution.axes[0].values(grid.x[row]), solution.axes[1].values(grid.y[column])
        source = plain.folding.predict_at(*map(float, at))
        mean = grid.n_src[row, column] * source / source.sum() + plain.folding.background
        exact = poisson.logpmf(plain.folding.counts, mean).sum()
        yield grid.score[row, column] + null - exact, solution.score - grid.score[row, column]


@pytest.mark.parametrize("case", CASES)
def test_the_error_keeps_within_its_bound_over_the_region(case):
    observation, model = observed(case)
    solution, plain = solved(observation, model), PlainLikelihood(observation, model)
    assert solution.objective.templates.width < 0.6 * plain.seen.sum()
    errors, drops = np.transpose(list(errors_in_the_region(solution, plain)))
    # The table of folded spectra adds an error of its own, of either sign.
    assert np.all(errors < 2 * merging.MOST_ERROR * np.maximum(drops, 1))
    assert np.all(errors > -0.005)
    exact = poisson.logpmf(plain.folding.counts, solution.predicted).sum()
    assert solution.log_likelihood() == pytest.approx(exact, abs=0.005)


def test_the_widest_groups_would_break_that_bound(monkeypatch):
    monkeypatch.setattr(merging, "alike_runs", lambda _, counts, __: np.arange(0, len(counts), 30))
    observation, model = observed("faint on a bright background")
    errors = errors_in_the_region(solved(observation, model), PlainLikelihood(observation, model))
    assert any(error > 2 * merging.MOST_ERROR * max(drop, 1) for error, drop in errors)


def test_a_poor_reference_is_noticed_and_the_search_repeated(monkeypatch):
    def poor(folding, method):
        seen = np.count_nonzero(folding.counts)
        return merging.MergedLikelihood(folding, method, np.arange(0, seen, 10), np.ones(seen))

    monkeypatch.setattr(plane, "quickest_likelihood", poor)
    assert not isinstance(solved(*observed("lines")).objective, merging.MergedLikelihood)


@pytest.mark.parametrize("seeds", [[2], [3, 4]], ids=["one spectrum", "two"])
def test_intervals_are_those_of_the_unmerged_search(seeds, monkeypatch):
    observations = [observed("power law", seed)[0] for seed in seeds]
    merged = solved(observations, POWERLAW)
    monkeypatch.setattr(merging, "_FEWEST_CHANNELS", 10**9)
    exact = solved(observations, POWERLAW)
    assert merged.objective.templates.width < exact.objective.templates.width / 3
    for name, (ends,) in exact.intervals()["profile"].items():
        found = [merged.best[name], *merged.intervals()["profile"][name][0]]
        assert found == pytest.approx([exact.best[name], *ends], abs=0.005 * np.ptp(ends))
