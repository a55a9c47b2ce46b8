"""Receiver-operator curves for the paper's two example models, also with a background."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from faintfit.arrays import Floats
from faintfit.report.tables import table
from faintfit.stats.roc import area_under_curve, roc_curve
from faintfit.stats.statistics import STATISTICS, chi2_distance
from faintfit.study.bench import Bench
from faintfit.study.paper.averages import by_area
from faintfit.study.paper.text import STATISTIC_HEADINGS
from faintfit.study.paper.trials import DEFAULT_BINNING
from faintfit.study.paper.two_models import scores
from faintfit.study.tasks import Batch, Study

REALIZATIONS = 100_000
TEMPERATURES = (1.4, 2.5)
COLUMN = 4.5
COUNTS = 30.0
PAPER_DISTANCE = 3.2
PAPER_AREAS = {"L": 0.761, "C": 0.705, "chi2": 0.679, "chi2n": 0.655, "D": 0.699, "V": 0.727}
_CURVE_POINTS = 200


def _scores(bench: Bench, pair: Floats, n_bg: float, batch: Batch) -> Floats:
    return scores(bench, pair, (COUNTS, n_bg), [DEFAULT_BINNING], batch.size, batch.rng())[:, 0]


def _curve(first: Floats, second: Floats) -> dict[str, Floats]:
    false, true = roc_curve(first, second)
    kept = np.unique(np.searchsorted(false + true, np.linspace(0, 2, _CURVE_POINTS)))
    return {"false_positive": false[kept], "true_positive": true[kept]}


def _case(study: Study, bench: Bench, n_bg: float) -> dict[str, Any]:
    pair = bench.exact(np.array(TEMPERATURES), np.full(2, COLUMN))
    label, each = f"roc, {n_bg:g} background counts", -(-study.realizations(REALIZATIONS) // 2)
    parts = study.map(label, partial(_scores, bench, pair, n_bg), study.batches(label, each, 2000))
    found = dict(zip(STATISTICS, np.concatenate(parts, axis=-1).swapaxes(0, 1), strict=True))
    areas = {name: area_under_curve(*both) for name, both in found.items()}
    auc = {name: area for name, (area, _) in areas.items()}
    return {
        "distance": chi2_distance(*(COUNTS * pair + bench.background(n_bg))),
        "auc": auc,
        "standard_error": {name: error for name, (_, error) in areas.items()},
        "ordering": by_area(auc),
        "background_counts": n_bg,
        "realizations": 2 * each,
        "curves": {name: _curve(*both) for name, both in found.items()},
    }


def run(study: Study) -> dict[str, Any]:
    # The two models need no lattice, and may lie outside the user's.
    around = replace(study.settings, kt_range=TEMPERATURES, nh_range=(COLUMN, 2 * COLUMN))
    bench, n_bg = Bench(around, 2), study.settings.background_counts
    return _case(study, bench, 0.0) | {
        "with_background": _case(study, bench, n_bg) if n_bg else None,
        "models": {"kT": TEMPERATURES, "nH": COLUMN, "n_src": COUNTS},
        "binning": str(DEFAULT_BINNING),
        "paper": {"distance": PAPER_DISTANCE, "auc": PAPER_AREAS},
    }


def describe(result: dict[str, Any]) -> str:
    models, paper = result["models"], result["paper"]
    rows = [
        [
            f"{case['background_counts']:g}",
            f"{case['distance']:.2f}",
            *(f"{area:.3f}" for area in case["auc"].values()),
            f"±{max(case['standard_error'].values()):.4f}",
            case["ordering"],
        ]
        for case in (result, result["with_background"])
        if case
    ]
    rows.append(["paper", paper["distance"], *paper["auc"].values(), "", ""])
    return (
        f"Areas for kT = {models['kT'][0]} against {models['kT'][1]} keV, at nH = {models['nH']} "
        f"and {models['n_src']:g} counts, from {result['realizations']} realisations.\n"
        + table(["background", "d_χ²", *STATISTIC_HEADINGS, "error", "ordering"], rows)
    )
