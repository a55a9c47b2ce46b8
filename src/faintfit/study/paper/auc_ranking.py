"""The paper's Table 2: the statistics ranked by the ROC area, over random pairs of models.

The paper's own size is 10,000 pairs of 20,000 realisations.
"""

from functools import partial
from typing import Any

import numpy as np

from faintfit.arrays import Floats
from faintfit.stats.roc import area_under_curve
from faintfit.study.bench import Bench
from faintfit.study.paper.averages import Means, by_area, by_statistic
from faintfit.study.paper.text import BINNINGS, SOURCE_COUNTS, describe_rows, table_rows
from faintfit.study.paper.two_models import scores
from faintfit.study.tasks import Batch, Study

PAIRS = 400
REALIZATIONS = 1000
# Another statistic has beaten L on one pair if it leads by this many standard errors.
UPSET_SIGMAS = 3


def _probe(bench: Bench, each: int, batch: Batch) -> Floats:
    """One random pair's ROC areas, as (area and error, source counts, binnings, statistics)."""
    rng, n_bg = batch.rng(), bench.settings.background_counts
    pair = bench.interpolated(bench.random_places(2, rng))
    found = np.stack([scores(bench, pair, (n, n_bg), BINNINGS, each, rng) for n in SOURCE_COUNTS])
    areas = np.empty((2, len(SOURCE_COUNTS), *found.shape[2:4]))
    for i, j, k in np.ndindex(areas.shape[1:]):
        areas[:, i, j, k] = area_under_curve(*found[i, :, j, k])
    return areas


def run(study: Study) -> dict[str, Any]:
    pairs, each = study.settings.pairs or PAIRS, -(-study.realizations(REALIZATIONS) // 2)
    task = partial(_probe, study.bench(), each)
    areas, errors = np.stack(study.map("auc-ranking", task, study.batches("pairs", pairs, 1)), 1)
    lag = areas[..., :1] - areas
    # Adding the variances ignores that the areas share their data, and errs toward L.
    upsets = np.any(-lag > UPSET_SIGMAS * np.hypot(errors, errors[..., :1]), axis=-1)
    total, behind = Means.of(areas), Means.of(lag)
    rows = [
        labels
        | {
            "ordering": by_area(by_statistic(total.mean[i, j])),
            "mean_auc": by_statistic(total.mean[i, j]),
            "standard_error": by_statistic(total.error[i, j]),
            "behind_L": by_statistic(behind.mean[i, j]),
            "behind_L_error": by_statistic(behind.error[i, j]),
            "pairs_where_L_loses": upsets[:, i, j].sum(),
        }
        for i, j, labels in table_rows()
    ]
    return {"rows": rows, "pairs": pairs, "realizations": 2 * each}


def describe(result: dict[str, Any]) -> str:
    upsets = sum(row["pairs_where_L_loses"] for row in result["rows"])
    return (
        f"Mean ROC area of {result['pairs']} pairs of {result['realizations']} realisations, with "
        f"{result['settings']['background_counts']:g} background counts. "
        "≻ marks a lead of more than 1%.\n"
        f"{describe_rows(result['rows'], 'mean_auc', '.3f')}\n"
        f"A rival beat L by {UPSET_SIGMAS} standard errors in {upsets} of "
        f"{result['pairs'] * len(result['rows'])} cases."
    )
