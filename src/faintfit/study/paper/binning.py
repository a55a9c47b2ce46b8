"""The errors of the binned statistics against the number of bins, without background."""

from functools import partial
from typing import Any

from faintfit.report.tables import table
from faintfit.stats.binning import BIN_KINDS
from faintfit.stats.statistics import BINNED, SYMBOLS
from faintfit.study.bench import Bench
from faintfit.study.paper.averages import Means, error_summary
from faintfit.study.paper.bin_sweep import BIN_NUMBERS, NAMES, sweep
from faintfit.study.paper.text import number
from faintfit.study.paper.trials import LatticeTrials
from faintfit.study.tasks import Batch, Study

REALIZATIONS = 5000
SOURCE_COUNTS = (10.0, 200.0)


def _fit(bench: Bench, batch: Batch) -> Means:
    rng = batch.rng()
    places = bench.random_places(batch.size, rng)
    trials = LatticeTrials(bench, places, rng.uniform(*SOURCE_COUNTS, batch.size), 0.0, rng)
    return Means.of(sweep(trials, BIN_KINDS))


def run(study: Study) -> dict[str, Any]:
    size = study.realizations(REALIZATIONS)
    batches = study.batches("binning", size)
    total = Means.total(study.map("binning", partial(_fit, study.bench()), batches))
    return {
        "realizations": size,
        "n_src": SOURCE_COUNTS,
        "n_bins": BIN_NUMBERS,
        "bins": {kind: error_summary(total[i], NAMES) for i, kind in enumerate(BIN_KINDS)},
    }


def describe(result: dict[str, Any]) -> str:
    rows = [
        [kind, SYMBOLS[name], *(number(value, ".2f") for value in found["mean_distance"][name])]
        for kind, found in result["bins"].items()
        for name in BINNED
    ]
    any_kind = result["bins"][BIN_KINDS[0]]
    mean, error = (any_kind[key]["L"][0] for key in ("mean_distance", "standard_error"))
    return (
        f"Mean d_χ² of {result['realizations']} realisations; "
        f"L gives {mean:.2f} ± {number(error, '.2f')}.\n"
        + table(["bins", "", *result["n_bins"]], rows)
    )
