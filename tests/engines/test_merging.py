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
    "faint on a bright background": (None, 150, 600, {"kT": 1.5, "nH": 0.1}),
    "lines": (None, 3000, 300, {"kT": 0.9, "nH": 0.05}),
    "no background": (None, 900, 0, {"kT": 4.0, "nH": 2.0}),
    "power law": (POWERLAW, 400, 400, {"gamma": 1.8, "nH": 0.3}),
    "refolded": (faintfit.Model("bremss"), 700, 100, {"kT": 3.0, "nH": 0.3}),
}


def observed(case, seed=1):
    model, counts, background, truth = CASES[case]
    return mock(counts, background, seed, model, **truth), model or faintfit.Model()


def solved(observations, model):
    settings = Settings(background="fixed")
    return plane.solve(fold(observations, model, settings), Fluxes(model, (0.3, 10)), settings)


def errors_in_the_region(solution):
    """At the nodes of the 99% region: the score's excess, and the most that it may be."""
    grid, merged, exact = solution.region_grid, solution.objective, solution.objective.unmerged()
    errors = grid.score - exact(grid.x, grid.y).score
    errors += merged.null_log_likelihood() - exact.null_log_likelihood()
    drops = solution.score - grid.score
    return errors[drops < 4.6], merging.MOST_ERROR * np.maximum(drops[drops < 4.6], 1)


@pytest.mark.parametrize("case", CASES)
def test_the_error_keeps_within_its_bound_over_the_region(case):
    observation, model = observed(case)
    solution, plain = solved(observation, model), PlainLikelihood(observation, model)
    assert solution.objective.templates.width < 0.6 * plain.seen.sum()
    errors, allowed = errors_in_the_region(solution)
    assert np.all(errors < allowed)
    assert np.all(errors > -0.001)  # the two tables of folded spectra are interpolated apart
    exact = poisson.logpmf(plain.folding.counts, solution.predicted).sum()
    assert solution.log_likelihood() == pytest.approx(exact, abs=0.005)


def test_even_groups_of_ten_would_break_that_bound(monkeypatch):
    monkeypatch.setattr(merging, "alike_runs", lambda _, counts, __: np.arange(0, len(counts), 10))
    monkeypatch.setattr(plane, "passes_new_probes", lambda *_: True)
    errors, allowed = errors_in_the_region(solved(*observed("faint on a bright background")))
    assert np.any(errors > allowed)


def test_a_poor_reference_is_noticed_and_the_search_repeated(monkeypatch):
    def poor(folding, method):
        seen = np.flatnonzero(folding.counts)
        starts = np.arange(0, len(seen), 10)
        return merging.MergedLikelihood(folding, method, seen, starts, np.ones(len(seen)))

    monkeypatch.setattr(plane, "quickest_likelihood", poor)
    errors, allowed = errors_in_the_region(solved(*observed("lines")))
    assert np.all(errors < allowed)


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
