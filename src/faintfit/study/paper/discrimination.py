"""Searches over candidates ordered by their distance from the true model (section 5.1).

R(m) is the chance that none of the m nearest candidates fits better than the truth, and Q(d)
that none within the distance d does. Both depend on how dense the lattice is; this experiment
uses every second point along each axis, so that successes are common enough to count.
"""

from functools import partial
from typing import Any

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.report.tables import table
from faintfit.stats.statistics import STATISTICS
from faintfit.study.bench import Bench
from faintfit.study.paper.averages import Means, by_distance, by_statistic, error_summary, ordering
from faintfit.study.paper.text import STATISTIC_HEADINGS, number, with_errors
from faintfit.study.paper.trials import CUTOFF, DEFAULT_BINNING, LatticeTrials
from faintfit.study.tasks import Batch, Study

REALIZATIONS = 20_000
SOURCE_COUNTS = (10.0, 100.0)
DISTANCES = np.array([0, 0.1, 0.2, 0.5, 1, 1.5, 2, 3, 4, 5, 7, 10, 15, 20, 30, 50])
# The paper finds almost no error beyond this distance.
SAFE_DISTANCE = 15.0
_CLASSES = 8


def candidate_numbers(bench: Bench) -> Ints:
    return np.unique(np.rint(np.geomspace(1, bench.points**2, 14)).astype(int))


def first_errors(ordered_misfits: Floats) -> Ints:
    """The place of the first candidate that beats the one in place 0, or the number of places."""
    beats = ordered_misfits < ordered_misfits[:, :1]
    return np.where(beats.any(axis=1), beats.argmax(axis=1), beats.shape[1])


def _search(bench: Bench, n_bg: float, batch: Batch) -> dict[str, Means]:
    rng, sizes = batch.rng(), candidate_numbers(bench)
    nodes = rng.integers(bench.points, size=(batch.size, 2))
    n_src = rng.uniform(*SOURCE_COUNTS, batch.size)
    trials = LatticeTrials(bench, nodes.astype(float), n_src, n_bg, rng)
    rows, true_distances = trials.rows, trials.distances_at(trials.n_src)
    true_distances[rows, nodes @ (bench.points, 1)] = -1  # the truth comes first, whatever rounds
    order = np.argsort(true_distances, axis=1)
    reach = np.pad(true_distances[rows[:, None], order], [(0, 0), (0, 1)], constant_values=np.inf)
    too_far = trials.distances[rows[:, None], order] > CUTOFF
    firsts, errors = [], []
    for misfits in trials.all_misfits().values():
        ordered = misfits[rows[:, None], order]
        firsts.append(first_errors(ordered))
        offered = np.where(too_far, np.inf, ordered)
        picks = ([order[rows, s[:, :m].argmin(axis=1)] for s in (offered, ordered)] for m in sizes)
        errors.append([trials.errors(*pick) for pick in picks])
    first = np.stack(firsts, axis=1)[:, None]  # (data sets, 1, statistics)
    measured = np.transpose(errors, (2, 1, 0, 3))  # (data sets, sizes, statistics, measures)
    final = measured[:, -1, :, 0]
    shares = (*(nodes.T / bench.points), (trials.n_src - SOURCE_COUNTS[0]) / np.ptp(SOURCE_COUNTS))
    tallies = {
        name: Means.by_class(final, (share * _CLASSES).astype(int), _CLASSES)
        for name, share in zip(("kT", "nH", "n_src"), shares, strict=True)
    }
    return tallies | {
        "R": Means.of(first >= sizes[:, None]),
        "Q": Means.of(reach[rows[:, None, None], first] > DISTANCES[:, None]),
        "errors": Means.of(measured),
        "unsafe": Means.of(final > SAFE_DISTANCE),
    }


def _class_centres(bench: Bench) -> dict[str, Floats]:
    classes = np.arange(bench.points) * _CLASSES // bench.points
    with np.errstate(invalid="ignore"):  # a small lattice leaves classes empty
        steps = np.bincount(classes, np.arange(bench.points), _CLASSES) / np.bincount(
            classes, minlength=_CLASSES
        )
    kt, nh = bench.parameters(np.stack([steps, steps], axis=1))
    return {"kT": kt, "nH": nh, "n_src": np.linspace(*SOURCE_COUNTS, 2 * _CLASSES + 1)[1::2]}


def _case(study: Study, bench: Bench, n_bg: float) -> dict[str, Any]:
    label = f"discrimination, {n_bg:g} background counts"
    batches = study.batches(label, study.realizations(REALIZATIONS))
    parts = study.map(label, partial(_search, bench, n_bg), batches)
    total = {key: Means.total(part[key] for part in parts) for key in parts[0]}
    success, final = by_statistic(total["R"].mean[-1]), error_summary(total["errors"][-1])
    return {
        "background_counts": n_bg,
        "success": success,
        "success_error": by_statistic(total["R"].error[-1]),
        "success_ordering": ordering(success, larger_is_better=True, ratio=0.95),
        **final,
        "distance_ordering": by_distance(final["mean_distance"]),
        "beyond_15": by_statistic(total["unsafe"].mean),
        "R": by_statistic(total["R"].mean),
        "Q": by_statistic(total["Q"].mean),
        "against_candidates": error_summary(total["errors"]),
        "against_truth": {
            name: {
                "value": centres,
                "mean_distance": by_statistic(total[name].mean),
                "standard_error": by_statistic(total[name].error),
            }
            for name, centres in _class_centres(bench).items()
        },
    }


def run(study: Study) -> dict[str, Any]:
    bench = study.bench((study.settings.lattice_points + 1) // 2)
    backgrounds = sorted({0.0, float(study.settings.background_counts)})
    return {
        "realizations": study.realizations(REALIZATIONS),
        "n_src": SOURCE_COUNTS,
        "binning": str(DEFAULT_BINNING),
        "cutoff": CUTOFF,
        "candidates": candidate_numbers(bench),
        "distances": DISTANCES,
        "cases": [_case(study, bench, n_bg) for n_bg in backgrounds],
    }


def describe(result: dict[str, Any]) -> str:
    blocks = []
    for case in result["cases"]:
        rows = [
            ["true model found", *with_errors(case["success"], case["success_error"], ".3f")],
            ["mean d_χ²", *with_errors(case["mean_distance"], case["standard_error"], ".2f")],
        ]
        for label, key in (
            ("rms error of kT", "rms_kT"),
            ("rms error of nH", "rms_nH"),
            ("share beyond 15", "beyond_15"),
            ("share beyond 50, if allowed", "beyond_cutoff"),
        ):
            rows.append([label, *(number(case[key][name]) for name in STATISTICS)])
        heading = f"{case['background_counts']:g} background counts"
        blocks.append(
            f"{table([heading, *STATISTIC_HEADINGS], rows)}\n"
            f"By success: {case['success_ordering']}. By distance: {case['distance_ordering']}."
        )
    sizes = f"{result['realizations']} realisations, {result['candidates'][-1]} candidates."
    return "\n\n".join([*blocks, sizes])
