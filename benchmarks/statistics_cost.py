"""The time of one fit over the study's lattice with each statistic, as a ratio to L's.

Run: python benchmarks/statistics_cost.py
"""

from functools import partial

import numpy as np
from measuring import in_turn

from faintfit.data.packaged import packaged_instrument
from faintfit.stats.binning import Binning
from faintfit.stats.kernels.search import best_fits
from faintfit.study.bench import Bench
from faintfit.study.paper.trials import LatticeTrials
from faintfit.study.settings import LATTICE_POINTS, StudySettings

DATA_SETS = 1000


def by_likelihood(trials, exhaustive=False):
    best_fits(trials.bench.likelihood_lattice, trials.data, "paper", 1, exhaustive=exhaustive)


def by_bins(trials):
    for misfits in trials.binned_misfits(trials.bench.edges(trials.data, Binning())).values():
        misfits.argmin(axis=1)


def by_cumulative_shares(trials):
    for misfits in trials.unbinned_misfits().values():
        misfits.argmin(axis=1)


def main():
    bench, rng = (
        Bench(StudySettings(packaged_instrument()), LATTICE_POINTS),
        np.random.default_rng(0),
    )
    trials = LatticeTrials(
        bench, bench.random_places(DATA_SETS, rng), np.full(DATA_SETS, 150.0), 50, rng
    )
    fits = {
        "L": by_likelihood,
        "L, without skipping tiles": partial(by_likelihood, exhaustive=True),
        "C, chi2 and chi2n together": by_bins,
        "D and V together": by_cumulative_shares,
    }
    seconds, _ = in_turn(**{name: partial(fit, trials) for name, fit in fits.items()})
    for name, spent in seconds.items():
        print(f"{name:28} {spent / DATA_SETS * 1e6:6.0f} µs a fit {spent / seconds['L']:6.1f} × L")


if __name__ == "__main__":
    main()
