"""Coverage of `fit` with no options, over the counts and backgrounds that it is meant for.

Only a fit that may be quoted counts. So a source is observed again until it reaches 3σ, and a
misfit is left out.
"""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any, NamedTuple

from faintfit.engines.settings import Settings
from faintfit.flags import misfits_among
from faintfit.inference.detection import SECURE_SIGMA, excess_significance
from faintfit.inference.fitting import fit, fold
from faintfit.inference.result import Result
from faintfit.report.values import quantities
from faintfit.study.coverage_cases import CoverageCase, CoverageTrials
from faintfit.study.mock import TRUE_KT, TRUE_NH, MockSky
from faintfit.study.tallies import LEVELS, IntervalTrial, judged, tally
from faintfit.study.tasks import Batch, Study

GROUP = "default"
REALIZATIONS = 400
_COUNTS = (10, 20, 50, 150, 500)
_BACKGROUNDS = ((0, 1), (30, 40), (30, 2), (480, 40), (480, 2))  # counts, and the region's area
_FEWEST_SIGMA = 1.2  # A source that is expected to be fainter is nearly always given as a limit.


class _Outcomes(NamedTuple):
    intervals: list[IntervalTrial]
    attempts: int  # observations, with those below 3σ
    wilks: int  # trials whose 68% intervals needed no simulation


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
    return judged(GROUP, level, intervals, truth, intervals)


def run_batch(sky: MockSky, case: CoverageCase, batch: Batch) -> _Outcomes:
    trials, rng, attempts, wilks = CoverageTrials(sky, case), batch.rng(), 0, 0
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
                wilks += level == LEVELS[0] and result.interval_kind == "profile"
    return _Outcomes(outcomes, attempts, wilks)


def run(study: Study) -> list[dict[str, Any]]:
    sky, rows, trials = MockSky(study.settings), [], study.realizations(REALIZATIONS)
    for case in list_cases():
        if case.n_bg and not study.settings.background_counts:
            continue
        label = f"coverage, {case.label}, {case.n_src} counts"
        parts = study.map(label, partial(run_batch, sky, case), study.batches(label, trials, 20))
        found = tally([outcome for part in parts for outcome in part.intervals])
        shares = {
            "secure": trials / sum(part.attempts for part in parts),
            "wilks": sum(part.wilks for part in parts) / trials,
        }
        rows.append(vars(case) | {"trials": trials, **shares, "intervals": found})
    return rows
