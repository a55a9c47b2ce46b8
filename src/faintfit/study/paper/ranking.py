"""The paper's Table 1: the statistics ranked by the mean distance from truth to estimate.

All statistics and all binnings see the same data, so the error of a difference between two is
smaller than their own errors suggest; `behind_L_error` gives it for each against L.
"""

from functools import partial
from typing import Any

import numpy as np

from faintfit.stats.statistics import STATISTICS
from faintfit.study.bench import Bench
from faintfit.study.paper.averages import Means, by_distance, by_statistic, error_summary
from faintfit.study.paper.text import BINNINGS, SOURCE_COUNTS, describe_rows, table_rows
from faintfit.study.paper.trials import CUTOFF, LatticeTrials
from faintfit.study.tasks import Batch, Study

REALIZATIONS = 20_000


def _fit(bench: Bench, n_src: float, batch: Batch) -> tuple[Means, Means]:
    rng, n_bg = batch.rng(), bench.settings.background_counts
    places = bench.random_places(batch.size, rng)
    trials = LatticeTrials(bench, places, np.full(batch.size, n_src), n_bg, rng)
    picks = {"L": trials.pick_by_likelihood()}
    picks |= {name: trials.pick(misfits) for name, misfits in trials.unbinned_misfits().items()}
    rows = []
    for binning in BINNINGS:
        binned = trials.binned_misfits(bench.edges(trials.data, binning))
        picks |= {name: trials.pick(misfits) for name, misfits in binned.items()}
        rows.append([trials.errors(*picks[name]) for name in STATISTICS])
    errors = np.moveaxis(np.array(rows), 2, 0)  # (data sets, binnings, statistics, measures)
    return Means.of(errors), Means.of(errors[..., 0] - errors[:, :, :1, 0])


def run(study: Study) -> dict[str, Any]:
    bench, size = study.bench(), study.realizations(REALIZATIONS)
    totals = []
    for n_src in SOURCE_COUNTS:
        label = f"ranking, {n_src:g} source counts"
        parts = study.map(label, partial(_fit, bench, n_src), study.batches(label, size))
        totals.append([Means.total(tallies) for tallies in zip(*parts, strict=True)])
    rows = []
    for i, j, labels in table_rows():
        summary, behind = error_summary(totals[i][0][j]), totals[i][1][j]
        rows.append(
            labels
            | {"ordering": by_distance(summary["mean_distance"])}
            | summary
            | {"behind_L": by_statistic(behind.mean), "behind_L_error": by_statistic(behind.error)}
        )
    return {"rows": rows, "realizations": size, "cutoff": CUTOFF, "roughness": bench.roughness}


def describe(result: dict[str, Any]) -> str:
    return (
        f"Mean d_χ² of {result['realizations']} realisations a row, with "
        f"{result['settings']['background_counts']:g} background counts. "
        "≻ marks a lead of more than 5%.\n" + describe_rows(result["rows"], "mean_distance", ".2f")
    )
