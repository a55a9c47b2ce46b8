"""Whether sources with one response, background and brightness could share their thresholds.

The shared threshold is the best that there is: the one that gives 68% over all these sources.
"""

import numpy as np

import faintfit

TRUTHS = ((0.3, 3.0), (1.0, 0.0), (1.0, 0.3), (3.0, 0.3), (6.0, 5.0))  # kT and nH


def _trial(instrument, truth, seed):
    """For each parameter: 2ΔL at its true value, and whether its own interval holds that."""
    model = faintfit.Model()
    source = faintfit.simulate(instrument, model, truth, counts=50, background_counts=5, seed=seed)
    result, found = faintfit.fit(source, model, contours=False, threads=1), []
    for name, value in truth.items():
        held = faintfit.fit(source, faintfit.Model(fix={name: value}), errors="wilks")
        drop = result.statistic.log_likelihood - held.statistic.log_likelihood
        low, high = result.parameters[name].intervals[result.interval_kind]
        found.append((2 * drop, low <= value <= high))
    return found


def run(trials=400):
    instrument = faintfit.packaged_instrument()
    truths = [dict(zip(("kT", "nH"), each, strict=True)) for each in TRUTHS]
    found = np.array([[_trial(instrument, it, seed) for seed in range(trials)] for it in truths])
    drops, own = found[..., 0], found[..., 1].mean(axis=1)
    shared = (drops <= np.quantile(drops, 0.68, axis=(0, 1))).mean(axis=1)
    print("Share of 68% intervals that hold kT and nH: own thresholds; shared ones")
    for truth, *shares in zip(truths, own, shared, strict=True):
        print(truth, *(np.round(100 * each) for each in shares))
