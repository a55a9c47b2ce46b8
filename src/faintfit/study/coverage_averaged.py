"""Coverage of every kind of interval for one plasma, averaged over its truths.

Intervals exist only for detected sources, so a trial is repeated until one is detected.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from faintfit.engines.plane.solution import PlaneSolution, solve_if_detected
from faintfit.engines.plane.templates import Templates
from faintfit.engines.repeats import merged_edges
from faintfit.engines.settings import Settings
from faintfit.inference.fitting import fold
from faintfit.inference.intervals.calibration import Calibration
from faintfit.inference.intervals.sampled_posterior import posterior_of
from faintfit.parallel import Progress
from faintfit.report.tables import table
from faintfit.stats.counting import chi2_quantile
from faintfit.study.mock import TRUE_KT, TRUE_NH, MockSky
from faintfit.study.tallies import LEVELS, TARGETS, IntervalTrial, entry, judged, tally
from faintfit.study.tasks import Batch, Study

REALIZATIONS = 300
SOURCE_COUNTS = (10, 20, 50, 150, 500)
BACKGROUNDS = ("none", "known", "estimated")
MEASURED_COUNTS = 200.0
QUANTITIES = ("kT", "nH", "n_src", "flux", "unabsorbed_flux")
# These get 10/3 as many trials as the others.
HARDEST = ((10, "known"), (10, "estimated"), (20, "estimated"))
# Fewer simulations than a fit's default scatter each threshold, but leave its coverage unbiased.
THRESHOLD_SIMULATIONS = 100
MC_SIMULATIONS = 5000
# `mc` and `posterior` promise no coverage, and are measured on every so many trials.
_SLOW_KINDS_EVERY = 5


def _trial(
    solution: PlaneSolution, truth: dict[str, float], templates: Templates, every_kind: bool
) -> Iterator[IntervalTrial]:
    x, y = (axis.coordinates(np.array([truth[axis.name]])) for axis in solution.axes)
    true_score = solution.objective(x, y).score.item()
    anchors = solution.anchors(max(LEVELS), QUANTITIES[2:])
    calibration = Calibration(solution, anchors)
    others: dict[str, Any] = {"calibrated": calibration}
    if every_kind:
        larger = replace(solution, settings=replace(solution.settings, simulations=MC_SIMULATIONS))
        others |= {
            "mc": larger.monte_carlo(Progress(), templates),
            "posterior": posterior_of(solution),
        }
    for level in LEVELS:
        kinds = solution.intervals(level)
        kinds |= {kind: errors.intervals(level) for kind, errors in others.items()}
        for kind, intervals in kinds.items():
            yield from judged(kind, level, intervals, truth, QUANTITIES)
        inside = 2 * (solution.score - true_score) <= chi2_quantile(level, 2)
        yield IntervalTrial("projected", level, "joint", inside, np.nan)
        inside = anchors.holds(calibration.thresholds(level), x.item(), y.item(), true_score)
        yield IntervalTrial("calibrated", level, "joint", inside, np.nan)


def run_batch(
    sky: MockSky, n_bg: float, cell: tuple[int, str], batch: Batch
) -> tuple[list[IntervalTrial], int]:
    """The outcomes of a batch of trials, and how many observations it took."""
    rng, attempts = batch.rng(), 0
    outcomes: list[IntervalTrial] = []
    background = sky.background(0.0 if cell[1] == "none" else n_bg)
    measured = MEASURED_COUNTS if cell[1] == "estimated" else None
    templates = Templates(sky.folding, edges=merged_edges(sky.folding))
    for number in range(batch.size):
        truth, source = sky.source(cell[0], rng)
        settings = Settings(
            level=max(LEVELS),
            background="fixed",
            simulations=THRESHOLD_SIMULATIONS,
            seed=int(rng.integers(2**32)),
            threads=1,
        )
        solution = None
        while solution is None:
            attempts += 1
            observation = sky.observe(source, background, measured, rng)
            solution = solve_if_detected(
                fold(observation, sky.model, settings), sky.fluxes, settings
            )
        outcomes += _trial(solution, truth, templates, number % _SLOW_KINDS_EVERY == 0)
    return outcomes, attempts


def run(study: Study) -> dict[str, Any]:
    sky, n_bg, cells = MockSky(study.settings), study.settings.background_counts, []
    for cell in ((n, kind) for n in SOURCE_COUNTS for kind in BACKGROUNDS[: 3 if n_bg else 1]):
        trials = study.realizations(REALIZATIONS) * (10 if cell in HARDEST else 3) // 3
        label = f"coverage, {cell[0]} counts, background {cell[1]}"
        parts = study.map(
            label, partial(run_batch, sky, n_bg, cell), study.batches(label, trials, 25)
        )
        cells.append(
            {
                "n_src": cell[0],
                "background": cell[1],
                "trials": trials,
                "detected": trials / sum(attempts for _, attempts in parts),
                "intervals": tally([outcome for outcomes, _ in parts for outcome in outcomes]),
            }
        )
    return {
        "cells": cells,
        "truths": {"kT": TRUE_KT, "nH": TRUE_NH},
        "measured_background_counts": MEASURED_COUNTS,
        "threshold_simulations": THRESHOLD_SIMULATIONS,
        "mc_simulations": MC_SIMULATIONS,
    }


def describe(result: dict[str, Any]) -> str:
    names, blocks = (*QUANTITIES, "joint"), []
    for level in LEVELS:
        lines = []
        for cell in result["cells"]:
            rows = {(r["kind"], r["quantity"]): r for r in cell["intervals"] if r["level"] == level}
            for kind in dict.fromkeys(kind for kind, _ in rows):
                first = rows[kind, names[0]]
                size = [first["trials"], f"±{100 * first['standard_error']:.1f}"]
                entries = [entry(rows.get((kind, name))) for name in names]
                lines.append([cell["n_src"], cell["background"], kind, *size, *entries])
        headings = ["counts", "background", "kind", "trials", "error", *names]
        low, high = TARGETS[level]
        blocks.append(
            f"{level:.0%} intervals: percentage that hold the truth (median length / truth).\n"
            f"* is more than two standard errors outside {low:.0%}–{high:.0%}.\n"
            + table(headings, lines)
        )
    return "\n\n".join(blocks)
