"""How faint a source the spectrum finds, against the total counts, and how often each is wrong."""

import math
from dataclasses import dataclass, replace
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np

from faintfit.arrays import Floats, Mask
from faintfit.data.selection import select
from faintfit.forward.folding import Folding
from faintfit.inference.choice.spectral_significance import (
    TrialSpectra,
    significance_among,
    trial_spectra,
)
from faintfit.report.tables import table
from faintfit.stats.counting import significance
from faintfit.study.mock import MockSky
from faintfit.study.tasks import Batch, Study

REALIZATIONS = 1000  # of blank sky, and as many of sources, in each case
THRESHOLD = NormalDist().cdf(-3.0)
LEVELS = (0.05, 0.01, THRESHOLD)
TESTS = ("total", "spectral")
_BATCH_SIZE = 25
_RANGE = (0.2, 1.8)  # of the sources, in units of what the total needs
_RESAMPLES = 200
_CURVE_POINTS = 7


@dataclass(frozen=True)
class SkyCase:
    """A sky to test: expected background counts, its region's relative size, its scale's error."""

    n_bg: float
    area: float
    systematic: float = 0.0


CASES = (SkyCase(480, 40), SkyCase(480, 2), SkyCase(50, 40), SkyCase(50, 2), SkyCase(480, 40, 0.1))


@dataclass(frozen=True)
class Trial:
    """The p-values of one observation."""

    n_src: float
    total: float
    spectral: float
    # Whole counts make the total's test err less often than it may. With ties broken at random,
    # it is compared with the spectrum's at the same rate of false alarms.
    untied_total: float


@dataclass(frozen=True)
class WithError:
    value: float | None
    error: float | None


def _needed_by_total(case: SkyCase) -> int:
    counts = round(case.n_bg)
    while significance(counts, case.n_bg, 1 / case.area, case.systematic)[0] > THRESHOLD:
        counts += 1
    return counts - round(case.n_bg)


def _trial(
    sky: MockSky, spectra: TrialSpectra, case: SkyCase, n_src: float, rng: np.random.Generator
) -> Trial:
    background, scale = sky.background(case.n_bg), 1 / case.area
    excess = sky.source(n_src, rng)[1] + (rng.lognormal(0, case.systematic) - 1) * background
    seen = sky.observe(excess, background, case.n_bg * case.area, rng)
    selection = replace(select(seen), systematic=case.systematic)
    spectral = significance_among(spectra, Folding([selection], sky.model), rng)
    assert spectral is not None
    counts, mean = int(selection.counts.sum()), float(selection.background.sum())
    total = significance(counts, mean, scale, case.systematic)[0]
    beyond = significance(counts + 1, mean - scale, scale, case.systematic)[0]
    return Trial(n_src, total, spectral.p_value, beyond + rng.random() * (total - beyond))


def run_batch(
    sky: MockSky, spectra: TrialSpectra, case: SkyCase, blank: bool, batch: Batch
) -> list[Trial]:
    rng = batch.rng()
    low, high = np.log(_RANGE)
    counts = _needed_by_total(case) * np.exp(rng.uniform(low, high, batch.size))
    return [_trial(sky, spectra, case, 0.0 if blank else float(each), rng) for each in counts]


def half_point(n_src: Floats, found: Mask) -> float:
    """The counts at which half are found, by logistic regression. NaN if the trials cannot tell."""
    if min(found.sum(), (~found).sum()) < 3:
        return math.nan
    roots = np.sqrt(n_src)
    design = np.column_stack([np.ones(len(roots)), (roots - roots.mean()) / roots.std()])
    line, ridge = np.zeros(2), 0.01  # keeps the slope finite if found and missed do not overlap
    for _ in range(20):
        chances = (1 + np.tanh(design @ line / 2)) / 2
        curvature = (design.T * chances * (1 - chances)) @ design + ridge * np.eye(2)
        line += np.linalg.solve(curvature, design.T @ (found - chances) - ridge * line)
    root = roots.mean() - roots.std() * line[0] / line[1] if line[1] > 0 else math.nan
    return float(root**2) if roots.min() <= root <= roots.max() else math.nan


def _half_points(
    n_src: Floats, found: dict[str, Mask], rng: np.random.Generator
) -> dict[str, WithError]:
    """Each test's `half_point`, and their ratio, with errors from resampling the trials."""

    def estimate(rows: Any) -> tuple[float, float, float]:
        total, spectral = (half_point(n_src[rows], found[test][rows]) for test in TESTS)
        return total, spectral, spectral / total

    resampled = np.array(list(map(estimate, rng.integers(0, len(n_src), (_RESAMPLES, len(n_src))))))
    measured = {}
    for name, value, others in zip((*TESTS, "ratio"), estimate(...), resampled.T, strict=True):
        told = others[np.isfinite(others)]
        is_sound = math.isfinite(value) and len(told) > 0.9 * _RESAMPLES
        measured[name] = WithError(value, float(told.std())) if is_sound else WithError(None, None)
    return measured


def _share(hits: Mask) -> WithError:
    """The share of hits. Its error counts one more hit and one more miss, so it is never 0."""
    padded = (hits.sum() + 1) / (len(hits) + 2)
    return WithError(float(hits.mean()), math.sqrt(padded * (1 - padded) / len(hits)))


def _summary(blanks: list[Trial], sources: list[Trial], rng: np.random.Generator) -> dict[str, Any]:
    n_src = np.array([trial.n_src for trial in sources])
    found = {
        "total": np.array([trial.untied_total <= THRESHOLD for trial in sources]),
        "spectral": np.array([trial.spectral <= THRESHOLD for trial in sources]),
    }
    chances = {test: np.array([getattr(trial, test) for trial in blanks]) for test in TESTS}
    groups = np.array_split(np.argsort(n_src), min(_CURVE_POINTS, len(n_src)))
    return {
        "false_alarms": {
            test: [vars(_share(chances[test] <= level)) for level in LEVELS] for test in TESTS
        },
        "half_found": {name: vars(it) for name, it in _half_points(n_src, found, rng).items()},
        "n_src": [float(n_src[group].mean()) for group in groups],
        "found": {test: [vars(_share(found[test][group])) for group in groups] for test in TESTS},
    }


def run(study: Study) -> dict[str, Any]:
    sky, size, rows = MockSky(study.settings), study.realizations(REALIZATIONS), []
    # The instrument's own background may have a scale that changes from channel to channel.
    example = sky.observe(sky.background(0), sky.background(1), 1.0, np.random.default_rng(0))
    spectra = trial_spectra([Folding([select(example)], sky.model)])
    for number, case in enumerate(CASES, 1):
        stream = f"detection {case}".replace("SkyCase", "Case")  # the seeds are made from this text
        trials = {}
        for kind in ("blank sky", "sources"):
            task = partial(run_batch, sky, spectra, case, kind == "blank sky")
            batches = study.batches(f"{stream} {kind}", size, _BATCH_SIZE)
            parts = study.map(f"detection, case {number}, {kind}", task, batches)
            trials[kind] = [trial for part in parts for trial in part]
        rng = study.batches(f"{stream} resampling", 1)[0].rng()
        rows.append(vars(case) | _summary(trials["blank sky"], trials["sources"], rng))
    return {"trials": size, "levels": list(LEVELS), "rows": rows}


def _with_error(measured: dict[str, Any], digits: int, factor: float = 1.0) -> str:
    if measured["value"] is None:
        return "too few trials"
    return f"{factor * measured['value']:.{digits}f} ± {factor * measured['error']:.{digits}f}"


def describe(result: dict[str, Any]) -> str:
    alarms, halves = [], []
    for row in result["rows"]:
        case = [f"{row['n_bg']:g}", f"{row['area']:g}", f"{row['systematic']:.0%}"]
        for test in TESTS:
            alarms.append(
                [*case, test, *(_with_error(it, 1, 100) for it in row["false_alarms"][test])]
            )
        half = row["half_found"]
        halves.append(
            [*case, *(_with_error(half[test], 1) for test in TESTS), _with_error(half["ratio"], 2)]
        )
    headings = ["background", "region ratio", "scale error"]
    levels = [f"p ≤ {100 * level:.3g}%" for level in result["levels"]]
    return (
        f"False alarms, in per cent of {result['trials']} trials of blank sky.\n"
        + table([*headings, "test", *levels], alarms)
        + f"\n\nSource counts at which half are found at 3σ, from {result['trials']} sources.\n"
        + table([*headings, *TESTS, "ratio"], halves)
    )
