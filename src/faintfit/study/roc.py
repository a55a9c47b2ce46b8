"""Receiver-operator curves for the paper's two example models, without background."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from faintfit.arrays import Floats
from faintfit.stats.distance import chi2_distance
from faintfit.stats.roc import area_under_curve, roc_curve
from faintfit.stats.statistics import STATISTICS
from faintfit.study.averages import by_area
from faintfit.study.bench import Bench
from faintfit.study.tasks import Batch, Study
from faintfit.study.text import STATISTIC_HEADINGS, table, with_errors
from faintfit.study.trials import DEFAULT_BINNING
from faintfit.study.two_models import scores

REALIZATIONS = 100_000
TEMPERATURES = (1.4, 2.5)
COLUMN = 4.5
COUNTS = 30.0
PAPER_DISTANCE = 3.2
PAPER_AREAS = {"L": 0.761, "C": 0.705, "chi2": 0.679, "chi2n": 0.655, "D": 0.699, "V": 0.727}
_CURVE_POINTS = 200


def _scores(bench: Bench, pair: Floats, batch: Batch) -> Floats:
    return scores(bench, pair, (COUNTS, 0.0), [DEFAULT_BINNING], batch.size, batch.rng())[:, 0]


def _curve(first: Floats, second: Floats) -> dict[str, Floats]:
    false, true = roc_curve(first, second)
    kept = np.unique(np.searchsorted(false + true, np.linspace(0, 2, _CURVE_POINTS)))
    return {"false_positive": false[kept], "true_positive": true[kept]}


def run(study: Study) -> dict[str, Any]:
    # The two models need no lattice, and may lie outside the user's.
    around = replace(study.settings, kt_range=TEMPERATURES, nh_range=(COLUMN, 2 * COLUMN))
    bench, each = Bench(around, 2), -(-study.realizations(REALIZATIONS) // 2)
    pair = bench.exact(np.array(TEMPERATURES), np.full(2, COLUMN))
    parts = study.map("roc", partial(_scores, bench, pair), study.batches("roc", each, 2000))
    found = dict(zip(STATISTICS, np.concatenate(parts, axis=-1).swapaxes(0, 1), strict=True))
    areas = {name: area_under_curve(*both) for name, both in found.items()}
    auc = {name: area for name, (area, _) in areas.items()}
    return {
        "distance": COUNTS * chi2_distance(pair[0], pair[1]),
        "reverse_distance": COUNTS * chi2_distance(pair[1], pair[0]),
        "auc": auc,
        "standard_error": {name: error for name, (_, error) in areas.items()},
        "ordering": by_area(auc),
        "realizations": 2 * each,
        "models": {"kT": TEMPERATURES, "nH": COLUMN, "n_src": COUNTS},
        "binning": str(DEFAULT_BINNING),
        "paper": {"distance": PAPER_DISTANCE, "auc": PAPER_AREAS},
        "curves": {name: _curve(*both) for name, both in found.items()},
    }


def describe(result: dict[str, Any]) -> str:
    models, paper = result["models"], result["paper"]
    rows = [
        ["area", *with_errors(result["auc"], result["standard_error"], ".4f")],
        ["paper", *paper["auc"].values()],
    ]
    return (
        f"kT = {models['kT'][0]} against {models['kT'][1]} keV at nH = {models['nH']} with "
        f"{models['n_src']:g} counts: d_χ² = {result['distance']:.2f} (paper: {paper['distance']})."
        f"\n{table(['', *STATISTIC_HEADINGS], rows)}\n"
        f"{result['ordering']}, from {result['realizations']} realisations."
    )
