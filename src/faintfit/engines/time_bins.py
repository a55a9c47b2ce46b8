"""The bins of time in which a fit with light curves is simulated. Real data are never binned."""

import math
from collections.abc import Sequence

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.engines.coarse_bins import run_starts
from faintfit.engines.repeats import merged_edges
from faintfit.engines.solution import Fit, Solution
from faintfit.forward.folding import Folding
from faintfit.forward.timed_cells import TimeBins
from faintfit.models.in_time import start_names
from faintfit.stats.residuals import quantile_edges
from faintfit.stats.statistics import rebin

_EVEN, _AFTER_START = 400, 200  # edges of the finest bins
_LONGEST = 1 / 6  # of the live time, for a coarse bin
_SHORT_BINS = 50  # of all spectra together
_TEST_BINS, _TEST_ENERGIES = 40, 8  # of each spectrum


def fine_time_edges(folding: Folding, spectrum: int, values: Fit) -> Floats:
    """Return edges that follow any light curve: even in live time, and dense around its start."""
    assert folding.timing is not None
    clock, zero = folding.timing.arrivals[spectrum].on.clock, folding.timing.watch.zero
    first, last = folding.timing.watch.stretches[spectrum][[0, -1], [0, 1]]
    inner = [clock.time_at(np.linspace(0, clock.exposure, _EVEN + 1)[1:-1]) - zero]
    lags = np.geomspace(max(clock.frame, 1e-6 * (last - first)), last - first, _AFTER_START)
    for name in start_names(folding.model):
        start = folding.parameters.seen_by(values, spectrum)[name]
        inner += [start - lags[::3], np.array([start]), start + lags]
    edges = np.unique(np.concatenate(inner))
    return np.r_[first, edges[(edges > first) & (edges < last)], last]


def counts_in_time(folding: Folding, spectrum: int, values: Fit, edges: Floats) -> Floats:
    """Return each term's counts between `edges`, as (terms, bins), for a fit's `values`."""
    assert folding.timing is not None
    bins = TimeBins.between(folding.timing.watch.stretches[spectrum], edges)
    own, terms = folding.parameters.seen_by(values, spectrum), folding.model.terms
    counts = (folding.norms(values) * folding.predict(values))[:, folding.slices[spectrum]]
    shares = np.vstack([bins.shares(folding.timing, spectrum, term, own) for term in terms])
    return shares * counts.sum(axis=1, keepdims=True)


def live_and_background(folding: Folding, spectrum: int, edges: Floats) -> tuple[Floats, Floats]:
    """Return the share of the live time that has passed by each edge, and each bin's background."""
    assert folding.timing is not None
    clock = folding.timing.arrivals[spectrum].on.clock
    live = clock.live_at(edges + folding.timing.watch.zero)
    shares = folding.timing.backgrounds[spectrum].shares(live).mean(axis=0)
    return live / clock.exposure, shares * folding.background[folding.slices[spectrum]].sum()


def coarse_time_edges(folding: Folding, probes: Sequence[Fit]) -> list[Floats]:
    """Return each spectrum's edges of bins that tell these fits apart. The best stands first.

    A flare's edge can fit itself to a few photons, which raises the thresholds. Simulations can
    do the same only in short bins, so those cut all the light that varies.
    """
    found, varies = [], [term.curve is not None for term in folding.model.terms]
    for spectrum in range(len(folding.selections)):
        edges = fine_time_edges(folding, spectrum, probes[0])
        terms = np.array([counts_in_time(folding, spectrum, each, edges) for each in probes])
        live, background = live_and_background(folding, spectrum, edges)
        stops = np.searchsorted(live[:-1], live[:-1] + _LONGEST)
        telling = run_starts(terms.sum(axis=1), background, stops)
        varying = terms[:, varies].sum(axis=1).mean(axis=0) + 1e-300
        bins = min(_SHORT_BINS // len(folding.selections), math.ceil(varying.sum()))
        found.append(edges[np.union1d(telling, quantile_edges(varying, max(bins, 1)))])
    return found


def bins_for_tests(solution: Solution) -> tuple[Ints | None, list[Floats] | None]:
    """Return edges in energy and time for simulations of a fit in time; else the defaults.

    They follow only this fit, so that they favour no feature which another model finds.
    """
    folding = solution.fitted
    if folding.timing is None:
        return None, None
    merged, energies, times = merged_edges(folding), [folding.walls], []
    for spectrum, part in enumerate(folding.slices):
        own = merged[(merged >= part.start) & (merged <= part.stop)]
        counts = rebin(solution.predicted[part], own - part.start)
        energies.append(own[quantile_edges(np.sqrt(counts), _TEST_ENERGIES)])
        edges = fine_time_edges(folding, spectrum, solution.best)
        counts = counts_in_time(folding, spectrum, solution.best, edges).sum(axis=0)
        weights = np.diff(live_and_background(folding, spectrum, edges)[0])
        times.append(edges[quantile_edges(weights + counts / (counts.sum() or 1.0), _TEST_BINS)])
    return np.unique(np.concatenate(energies)), times
