"""Channels that are cut into zones, against a sum over cells that uses no part of a fit."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import poisson
from small_instrument import CHANNELS, small_source

from faintfit import Model, fit
from faintfit.data.photons import Photons, Zones
from faintfit.data.selection import select, with_fitted_background
from faintfit.engines.repeats import merged_edges
from faintfit.forward.folding import Folding
from faintfit.stats.net_counts import BandCounts, ZoneCounts, net_counts, net_limit

PLANE, GENERAL = Model("powerlaw"), Model("powerlaw", ranges={"norm": (0, 1)})
SOURCE, BACKGROUND = np.array([0.5, 0.25, 0.12, 0.08, 0.05]), np.array([2, 6, 12, 30, 50]) / 100
QUICK = {"errors": "wilks", "contours": False}


def in_zones(counts, source=SOURCE):
    """A source on as much background, whose photons each fall into a zone."""
    rng, alone = np.random.default_rng(0), small_source(counts, background_counts=0)
    blank = small_source(0, seed=1, background_counts=counts)
    parts = [np.repeat(np.arange(CHANNELS), each.counts) for each in (alone, blank)]
    zone = [rng.choice(5, len(it), p=p) for it, p in zip(parts, (source, BACKGROUND), strict=True)]
    zones = Zones(np.ones(1), source[None], BACKGROUND[None])
    nothing = None, None, None, None, np.zeros(0, np.uint64), ""
    photons = Photons(np.concatenate(parts), *nothing, zones=zones, zone=np.concatenate(zone))
    return replace(blank, counts=alone.counts + blank.counts, photons=photons)


@pytest.mark.slow
@pytest.mark.parametrize("model", [PLANE, GENERAL])
@pytest.mark.parametrize("counts", [60, 2000])  # the plane merges the cells of the brighter one
def test_zones_give_the_brute_force_fit(model, counts):
    observation = in_zones(counts)
    response, photons = observation.response, observation.photons
    background = select(observation, kappa="auto").background
    binned = model.on_grid(response.energy_lo, response.energy_hi)
    seen = np.zeros((5, CHANNELS))
    np.add.at(seen, (photons.zone, photons.channel), 1)

    def log_likelihood(gamma, nH, n_src):
        rates = response.matrix @ binned.absorbed(model.terms[0], {"gamma": gamma, "nH": nH})[0]
        means = np.outer(SOURCE, n_src * rates / rates.sum()) + np.outer(BACKGROUND, background)
        return poisson.logpmf(seen, means).sum()

    def best(observation):
        result = fit(observation, model, background="fixed", **QUICK)
        return result, [result.parameters[name].value for name in ("gamma", "nH", "n_src")]

    result, values = best(observation)
    bounds = [model.bounds("gamma"), model.bounds("nH"), (1, 1e4)]
    summit = minimize(
        lambda it: -log_likelihood(*it), [2, 0.3, counts], method="Nelder-Mead", bounds=bounds
    )
    assert result.statistic.log_likelihood == pytest.approx(log_likelihood(*values), abs=0.02)
    assert log_likelihood(*values) == pytest.approx(-summit.fun, abs=0.02)
    assert result.spectra[0].counts == tuple(observation.counts)
    # The zones matter: the fit of whole channels is not the best one for them.
    assert log_likelihood(*best(replace(observation, photons=None))[1]) < -summit.fun - 0.1


@pytest.mark.slow
def test_zones_that_are_alike_give_the_fit_of_whole_channels():
    observation = in_zones(150, source=BACKGROUND)
    cut, uncut = (
        fit(each, PLANE, background="fitted", **QUICK)
        for each in (observation, replace(observation, photons=None))
    )
    for name, expected in uncut.parameters.items():
        found, (low, high) = cut.parameters[name], expected.intervals["profile"]
        close = pytest.approx((expected.value, low, high), abs=0.02 * (high - low))
        assert (found.value, *found.intervals["profile"]) == close


def test_cells_add_up_to_their_channels_and_no_bin_mixes_zones():
    whole = with_fitted_background(select(in_zones(300)), 0.0)
    cut = whole.in_zones()
    cells, folding = cut.cells, Folding([cut], PLANE)
    assert folding.summed(cut.counts).tolist() == whole.counts.tolist()
    assert cut.whole.background == pytest.approx(whole.background)
    assert cut.bins.totals(cut.background) == pytest.approx(whole.bins.totals(whole.background))
    assert cells.numbers(cells.parents, cells.zone).tolist() == list(range(5 * CHANNELS))
    firsts = merged_edges(folding)[:-1]
    assert (np.maximum.reduceat(cells.zone, firsts) == cells.zone[firsts]).all()
    assert (np.diff(folding.places(3.0)) >= 0).all()


def test_net_counts_in_zones_follow_the_likelihood_of_the_zones():
    counts, sources = np.array([9, 7, 14, 33, 47]), np.linspace(0, 60, 6001)
    tally = BandCounts(110, 100.0, 0.0, ZoneCounts(counts, SOURCE, BACKGROUND))
    density = poisson.pmf(counts, np.outer(sources, SOURCE) + 100 * BACKGROUND).prod(axis=1)
    limit = sources[np.searchsorted(np.cumsum(density), 0.9 * density.sum())]
    assert net_counts(tally, 0.0)[0] == pytest.approx(sources[density.argmax()], abs=0.3)
    assert net_limit(tally, 0.0, 0.9) == pytest.approx(limit, rel=0.01)
