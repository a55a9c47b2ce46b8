"""Coverage of `fit` with no options, over the counts and backgrounds that it is meant for.

Only a fit that may be quoted counts. So a source is observed again until it reaches 3σ, and a
misfit is left out.
"""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

from faintfit.engines.settings import Settings
from faintfit.flags import misfits_among
from faintfit.inference.detection import SECURE_SIGMA, excess_significance
from faintfit.inference.fitting import fit, fold
from faintfit.inference.result import Result
from faintfit.report.summary import quantities
from faintfit.study.coverage_cases import CoverageCase, CoverageTrials
from faintfit.study.mock import TRUE_KT, TRUE_NH, MockSky
from faintfit.study.tallies import LEVELS, IntervalTrial, judged, tally
from faintfit.study.tasks import Batch, Study

GROUP = "default"
REALIZATIONS = 400
_COUNTS = (10, 20, 50, 150, 500)
_BACKGROUNDS = ((0, 1), (30, 40), (30, 2), (480, 40), (480, 2))  # counts, and the region's area
_FEWEST_SIGMA = 1.2  # A source that is expected to be fainter is nearly always given as a limit.


def _case(label: str, counts: int, background: tuple[int, int], **source: Any) -> CoverageCase:
    n_bg, area = background
    label += f" on {n_bg}, region × {area}" if n_bg else ", no background"
    return CoverageCase(GROUP, label, counts, n_bg=n_bg, area=area, **source)


def list_cases() -> Iterator[CoverageCase]:
    for (n_bg, area), counts in product(_BACKGROUNDS, _COUNTS):
        if counts**2 > _FEWEST_SIGMA**2 * n_bg * (1 + 1 / area):
            yield _case("plasma", counts, (n_bg, area), truths={"kT": TRUE_KT, "nH": TRUE_NH})
    for counts, background in ((20, (0, 1)), (50, (30, 2)), (150, (480, 40)), (500, (30, 40))):
        yield _case("nH 0", counts, background, truths={"kT": TRUE_KT, "nH": 0.0})
    power_law = {"gamma": (1.4, 2.4), "nH": (0.01, 10.0)}
    for counts, background in ((10, (0, 1)), (150, (480, 10)), (150, (480, 2)), (500, (480, 40))):
        yield _case("power law", counts, background, truths=power_law, expression="powerlaw")


def _judged(result: Result, truth: dict[str, float]) -> Iterator[IntervalTrial]:
    kind, level = result.interval_kind or "", result.settings["level"]
    estimates = {name: it for name, it in quantities(result).items() if name in truth}
    intervals = {name: (it.intervals[kind],) for name, it in estimates.items()}
    yield from judged(GROUP, level, intervals, truth, intervals)
    if kind == "profile":
        yield from judged("of which Wilks", level, intervals, truth, intervals)


def run_batch(sky: MockSky, case: CoverageCase, batch: Batch) -> tuple[list[IntervalTrial], int]:
    """The outcomes of a batch of trials, and how many observations it took."""
    trials, rng, attempts = CoverageTrials(sky, case), batch.rng(), 0
    outcomes: list[IntervalTrial] = []
    for _ in range(batch.size):
        (truth, source), is_secure = trials.source(rng), False
        while not is_secure:
            observations, attempts = trials.observe(source, rng), attempts + 1
            found = excess_significance(fold(observations, trials.model, Settings()))
            is_secure = found.sigma >= SECURE_SIGMA if found else bool(observations[0].counts.any())
        for level in LEVELS:
            result = fit(observations, trials.model, level=level, threads=1, progress=False)
            if result.detected and not misfits_among(result.flags):
                outcomes += _judged(result, truth)
    return outcomes, attempts


def run(study: Study) -> list[dict[str, Any]]:
    sky, rows, trials = MockSky(study.settings), [], study.realizations(REALIZATIONS)
    for case in list_cases():
        if case.n_bg and not study.settings.background_counts:
            continue
        label = f"coverage, {case.label}, {case.n_src} counts"
        parts = study.map(label, partial(run_batch, sky, case), study.batches(label, trials, 20))
        found = tally([outcome for outcomes, _ in parts for outcome in outcomes])
        secure = trials / sum(attempts for _, attempts in parts)
        rows.append(vars(case) | {"trials": trials, "secure": secure, "intervals": found})
    return rows
