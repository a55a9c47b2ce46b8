"""The refits of a calibration, against solving every node, and on bins against none."""

import numpy as np
import pytest
from mock_sources import mock

from faintfit import Model
from faintfit.engines import coarse_bins
from faintfit.engines.levels import levels_of
from faintfit.engines.plane import node_fits
from faintfit.engines.plane.solution import solve
from faintfit.engines.plane.templates import Templates
from faintfit.engines.repeats import Redraws, merged_edges
from faintfit.engines.settings import Settings
from faintfit.inference.fitting import fold
from faintfit.models.flux import Fluxes
from faintfit.stats.kernels.one_term import OneTerm
from faintfit.stats.statistics import rebin

SETS = 40


def solved(counts, n_bg, **options):
    model, settings = Model(), Settings(**options)
    folding = fold(mock(counts, n_bg, seed=2), model, settings)
    return solve(folding, Fluxes(model, (0.3, 10)), settings)


def mean_loss(solution, is_held):
    """By how much the refits fall short of the best node, in log likelihood."""
    folding, grid = solution.folding, solution.region_grid
    edges = np.union1d(merged_edges(folding)[::8], folding.background_edges)
    shares = Templates(folding, edges=edges).on_grid(grid.x[::3], grid.y[::3])[0]
    shares, n_src = shares.reshape(-1, len(edges) - 1), grid.n_src[::3, ::3].ravel()
    redraws = Redraws(folding, solution.fitted.background, 0, SETS, edges)
    source, nodes = rebin(solution.source, edges), np.arange(len(shares))
    simulated = redraws.draw(source[None], [SETS], np.random.default_rng(0))
    fitter = node_fits.NodeFitter(folding, edges, shares, source, redraws.background)
    start = int(grid.score[::3, ::3].argmax())
    candidates = (fitter.held if is_held else fitter.free)(nodes, n_src, start)
    found = fitter.fit(simulated, [(candidates, np.arange(SETS))]).score
    levels = levels_of(folding, edges[:-1], simulated.backgrounds)
    exact = OneTerm(simulated.counts, simulated.backgrounds, levels)
    rest = n_src, np.full(len(nodes), is_held), np.zeros((len(nodes), levels.unknowns))
    best = [exact.fit_each(shares, nodes, 0 * nodes + it, *rest).score.max() for it in range(SETS)]
    assert np.all(found < np.add(best, 1e-3))
    return np.mean(best - found)


@pytest.mark.parametrize("is_held", [False, True])
@pytest.mark.parametrize(
    ("counts", "background", "options"),
    [(12, 0, {}), (300, 20, {}), (60, 100, {"background": "fitted"})],
)
def test_refits_come_close_to_solving_every_node(counts, background, options, is_held):
    assert mean_loss(solved(counts, background, **options), is_held) < 0.02


def test_a_free_scale_needs_the_turns(monkeypatch):
    solution = solved(150, 500, bkg_systematic=0.2)
    with_turns = mean_loss(solution, False)
    monkeypatch.setattr(node_fits, "_MOST_TURNS", 1)
    assert with_turns < 0.03 < mean_loss(solution, False)


def kept_shares(solution):
    """The share of their squared distance from the best fit that bins leave some other models."""
    folding, best = solution.folding, solution.best
    edges, shares = solution.anchors(0.68).repeats.edges, []
    for factors in ((1.1, 1.0), (0.9, 1.0), (1.0, 1.3), (0.95, 1.2)):
        shape = folding.predict_at(best["kT"] * factors[0], best["nH"] * factors[1])
        means = np.array([solution.source, best["n_src"] * shape / shape.sum()])
        means += folding.background
        fine, wide = (
            np.sum(np.diff(np.sqrt(it), axis=0) ** 2) for it in (means, rebin(means, edges))
        )
        shares.append(wide / fine)
    return len(edges), min(shares)


def test_wide_bins_keep_the_models_apart(monkeypatch):
    solution = solved(1000, 30)
    bins, kept = kept_shares(solution)
    assert bins < 80 and kept > 0.92
    monkeypatch.setattr(coarse_bins, "_LOSS", 1.0)
    monkeypatch.setattr(coarse_bins, "_WIDEST", 20.0)
    assert kept_shares(solution)[1] < 0.8
