"""The errors against the expected counts, and the counts a bin at which each χ² fails.

Two marks of failure are measured. At the `turnaround`, more bins stop lowering the mean
distance. From `behind_C` on, the distance stays more than 5% above C's on the same bins.
"""

from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from faintfit.arrays import Floats
from faintfit.report.tables import table
from faintfit.stats.statistics import SYMBOLS
from faintfit.study.bench import Bench
from faintfit.study.paper.averages import Means, error_summary
from faintfit.study.paper.bin_sweep import BIN_NUMBERS, NAMES, sweep
from faintfit.study.paper.text import number
from faintfit.study.paper.trials import LatticeTrials
from faintfit.study.tasks import Batch, Study

REALIZATIONS = 7500
CLASS_EDGES = np.array([10.0, 20, 40, 80, 160, 320])
KINDS = ("equal-counts", "equal-size")
_CLASSES = len(CLASS_EDGES) - 1


def _fit(bench: Bench, batch: Batch) -> tuple[Means, ...]:
    rng = batch.rng()
    classes = np.arange(batch.size) % _CLASSES
    n_src = rng.uniform(CLASS_EDGES[classes], CLASS_EDGES[classes + 1])
    places = bench.random_places(batch.size, rng)
    errors = sweep(LatticeTrials(bench, places, n_src, 0.0, rng), KINDS)
    over_bins, distances = errors[:, 0].mean(axis=1), errors[..., 0]
    return tuple(Means.by_class(values, classes, _CLASSES) for values in (over_bins, distances))


def breakdown(distances: Floats, of_c: Floats, counts: float) -> dict[str, float]:
    """The counts a bin at each mark of failure, or NaN, from distances along `BIN_NUMBERS`."""
    per_bin = np.append(counts / np.array(BIN_NUMBERS), np.nan)
    if np.isnan(distances).any():
        return {"turnaround": np.nan, "behind_C": np.nan}
    least = int(np.argmin(distances))
    keeping_up = np.flatnonzero(of_c >= 0.95 * distances)
    return {
        "turnaround": per_bin[least] if least < len(distances) - 1 else np.nan,
        "behind_C": per_bin[keeping_up.max(initial=-1) + 1],
    }


def _slopes(counts: Floats, rms: dict[str, Floats]) -> dict[str, float]:
    """The power of the counts that each error follows."""
    x = np.log(counts) - np.log(counts).mean()
    return {name: float(x @ np.log(values) / (x @ x)) for name, values in rms.items()}


def run(study: Study) -> dict[str, Any]:
    size = study.realizations(REALIZATIONS)
    parts = study.map("counts", partial(_fit, study.bench()), study.batches("counts", size))
    over_bins, distances = (Means.total(tallies) for tallies in zip(*parts, strict=True))
    counts, mean = (CLASS_EDGES[1:] + CLASS_EDGES[:-1]) / 2, distances.mean
    summary = error_summary(over_bins, NAMES)
    return {
        "realizations": size,
        "n_src": counts,
        "n_src_classes": list(pairwise(CLASS_EDGES)),
        "n_bins": BIN_NUMBERS,
        **summary,
        "slopes": {key: _slopes(counts, summary[key]) for key in summary if key.startswith("rms")},
        "breakdown": [
            {
                "bins": kind,
                "statistic": name,
                "n_src": n_src,
                **breakdown(mean[k, i, :, NAMES.index(name)], mean[k, i, :, 1], n_src),
                "mean_distance": mean[k, i, :, NAMES.index(name)],
                "mean_distance_of_C": mean[k, i, :, 1],
            }
            for i, kind in enumerate(KINDS)
            for name in ("chi2", "chi2n")
            for k, n_src in enumerate(counts)
        ],
    }


def describe(result: dict[str, Any]) -> str:
    classes = [f"{low:g}–{high:g}" for low, high in result["n_src_classes"]]
    distances = [
        [SYMBOLS[name], *(number(value, ".2f") for value in values)]
        + [number(result["slopes"][key][name], "+.2f") for key in ("rms_kT", "rms_nH")]
        for name, values in result["mean_distance"].items()
    ]
    failures = []
    for first in range(0, len(result["breakdown"]), len(classes)):
        group = result["breakdown"][first : first + len(classes)]
        for label, key in (("turns around", "turnaround"), ("falls 5% behind C", "behind_C")):
            name = f"{SYMBOLS[group[0]['statistic']]} {label}"
            failures.append([group[0]["bins"], name, *(number(r[key], ".1f") for r in group)])
    return (
        f"Mean d_χ² of {result['realizations']} realisations, over all numbers of equal-count "
        "bins, and the powers of N that the rms errors follow.\n"
        f"{table(['counts', *classes, 'kT', 'nH'], distances)}\n\n"
        f"Counts a bin at which each χ² fails (-: not within {result['n_bins'][-1]} bins).\n"
        f"{table(['bins', 'counts', *classes], failures)}"
    )
