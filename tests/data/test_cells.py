"""Channels that are cut into cells, against a sum over photons that uses no part of a fit."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import poisson
from small_instrument import small_source

from faintfit import Model
from faintfit.data.selection import Cells, select, with_fitted_background
from faintfit.engines.general.solution import GeneralSolution
from faintfit.engines.plane.solution import PlaneSolution
from faintfit.engines.settings import Settings
from faintfit.forward.folding import Folding
from faintfit.inference.assembly import analyse
from faintfit.parallel import Progress

PLANE, GENERAL = Model("powerlaw"), Model("powerlaw", ranges={"norm": (0, 1)})
ENGINES = pytest.mark.parametrize(
    ("model", "engine"), [(PLANE, PlaneSolution), (GENERAL, GeneralSolution)]
)
SIZE = 1e-3  # of a photon's cell, as a share of the time


def one_cell_a_photon(selection, brightness):
    """Each photon gets a time, at which the source has `brightness(time)` times its mean rate."""
    channels = np.arange(len(selection.counts))
    own = np.repeat(channels, selection.counts)
    time = np.random.default_rng(1).random(len(own)) ** 2
    source, background = SIZE * brightness(time), np.full(len(own), SIZE)
    order = np.argsort(np.append(own, channels), kind="stable")

    def with_rest(values, rest):
        return np.append(values, np.broadcast_to(rest, len(channels)))[order]

    return Cells(
        with_rest(own, channels),
        with_rest(np.ones(len(own), int), 0),
        *(with_rest(it, 1 - np.bincount(own, it, len(channels))) for it in (source, background)),
        time=with_rest(time, np.nan),
    )


def solved(selection, model, **settings):
    return analyse(Folding([selection], model), Settings(**settings), Progress())


@pytest.mark.slow
@ENGINES
@pytest.mark.parametrize("counts", [60, 600])  # the plane merges the cells of the brighter one
def test_cells_with_their_own_backgrounds_give_the_brute_force_fit(model, engine, counts):
    observation = small_source(counts, background_counts=counts)
    whole = select(observation)
    cells = one_cell_a_photon(whole, lambda time: 4 * np.exp(-4 * time) / (1 - np.exp(-4)))
    response = observation.response
    binned, matrix = (
        model.on_grid(response.energy_lo, response.energy_hi),
        response.matrix.toarray(),
    )

    def log_likelihood(gamma, nH, n_src):
        rates = matrix @ binned.absorbed(model.terms[0], {"gamma": gamma, "nH": nH})[0]
        source = n_src * rates[whole.channels] / rates[whole.channels].sum()
        means = source[cells.parents] * cells.source_shares
        means += whole.background[cells.parents] * cells.background_shares
        return poisson.logpmf(cells.counts, means).sum()

    result, solution = solved(whole.cut(cells), model)
    best = [result.parameters[name].value for name in ("gamma", "nH", "n_src")]
    bounds = [model.bounds("gamma"), model.bounds("nH"), (1, 1e4)]
    summit = minimize(
        lambda it: -log_likelihood(*it), [2, 0.3, counts], method="Nelder-Mead", bounds=bounds
    )
    assert isinstance(solution, engine)
    assert result.statistic.log_likelihood == pytest.approx(log_likelihood(*best), abs=0.02)
    assert log_likelihood(*best) == pytest.approx(-summit.fun, abs=0.02)
    # The times matter: the fit of whole channels is not the best one for the cells.
    uncut = solved(whole, model)[0].parameters
    assert log_likelihood(*(uncut[it].value for it in ("gamma", "nH", "n_src"))) < -summit.fun - 0.2


@pytest.mark.slow
@pytest.mark.parametrize("model", [PLANE, GENERAL])
@pytest.mark.parametrize("background", ["fixed", "fitted"])
def test_cells_with_like_backgrounds_give_the_fit_of_whole_channels(model, background):
    whole = select(small_source(150, background_counts=100))
    both = [whole, whole.cut(one_cell_a_photon(whole, np.ones_like))]
    if background == "fitted":
        both = [with_fitted_background(each, 0.0) for each in both]
    uncut, cut = (solved(each, model, background=background)[0] for each in both)
    for name, expected in uncut.parameters.items():
        found, (low, high) = cut.parameters[name], expected.intervals["profile"]
        close = pytest.approx((expected.value, low, high), abs=0.02 * (high - low))
        assert (found.value, *found.intervals["profile"]) == close
    assert cut.significance.sigma == pytest.approx(uncut.significance.sigma, rel=1e-3)
    assert cut.photometry["net_counts"].value == pytest.approx(uncut.photometry["net_counts"].value)


def test_a_redrawn_background_is_shared_out_among_the_cells():
    whole = select(small_source(), kappa="auto")
    cells = one_cell_a_photon(whole, np.ones_like)
    uncut, cut = (
        each.redrawn_backgrounds(1, np.random.default_rng(0))[0]
        for each in (whole, whole.cut(cells))
    )
    assert np.bincount(cells.parents, cut) == pytest.approx(uncut)


@pytest.mark.parametrize("name", ["counts", "source_shares", "background_shares"])
def test_cells_must_add_up_to_their_channels(name):
    whole = select(small_source())
    cells = one_cell_a_photon(whole, np.ones_like)
    with pytest.raises(ValueError, match="add up"):
        whole.cut(replace(cells, **{name: 2 * getattr(cells, name)}))
