"""`plan` finds the exposure that a measurement needs."""

import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, fields
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from faintfit.console import for_console
from faintfit.data.observation import Observation
from faintfit.data.reading import as_observation
from faintfit.engines.choice import check_models
from faintfit.errors import InputError
from faintfit.files import PathLike, write_json
from faintfit.flags import Flag, code_of
from faintfit.forward.expectation import Expectation, checked_exposure, expect
from faintfit.inference import record
from faintfit.inference.checks.cautions import about_the_inputs
from faintfit.inference.fitting import checked_model, fold
from faintfit.inference.keywords import settings_for, takes_fit_options
from faintfit.models.model import Model
from faintfit.parallel import one_blas_thread, usable_cores
from faintfit.planning.goals import Goals, Outcome, parse_goals
from faintfit.planning.records import FittedChances, PlanFindings, PlannedGoal, TriedExposure
from faintfit.planning.search import ChanceCurve, ExposureSearch
from faintfit.planning.summary import plan_text
from faintfit.planning.trials import Trials
from faintfit.results.findings import json_text
from faintfit.results.frozen import freeze, plain
from faintfit.units import check_between
from faintfit.wording import with_keywords
from faintfit.workers import can_leave_this_process, local_workers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SCHEMA_VERSION = 1
PLAN_OPTIONS = ("level", "errors", "background", "bkg_systematic", "priors", "nh_prior", "seed")
_LONGEST = 1e8  # seconds, or three years
_FEWEST_COUNTS, _MOST_COUNTS = 0.1, 1e7  # of the source; of the source and the background
_FIRST_COUNTS = 100
# A fit takes a hundred times as long as a significance, and a choice of models twice that again.
_TRIALS_OF_DETECTIONS, _TRIALS_OF_FITS, _TRIALS_OF_CHOICES = 3000, 120, 70


@dataclass(frozen=True, repr=False)
class ExposurePlan(PlanFindings):
    """This is what `plan` found. Its attributes are the keys of the JSON (docs/planning.md)."""

    def to_dict(self) -> dict[str, Any]:
        """Return the plan as plain JSON values."""
        body = {each.name: getattr(self, each.name) for each in fields(self)}
        return dict(plain({"schema_version": SCHEMA_VERSION, **body}))

    def save(self, path: PathLike) -> None:
        """Write the plan as JSON."""
        write_json(path, json_text(self.to_dict()))

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the goals and the chance against the exposure, and write that to `path` if given."""
        from faintfit.planning.figure import plan_figure
        from faintfit.report.figures import save_figure

        figure = plan_figure(self)
        if path is not None:
            save_figure(figure, path)
        return figure

    def __repr__(self) -> str:
        return for_console("\n".join(map(with_keywords, plan_text(self).splitlines())))


@dataclass
class _Runner:
    """Shares trials among the workers, and keeps their outcomes by exposure."""

    trials: Trials
    executor: Executor
    jobs: int
    report: Callable[[int], None]
    outcomes: dict[float, list[list[Outcome]]] = field(default_factory=dict)

    @property
    def done(self) -> int:
        return sum(map(len, self.outcomes.values()))

    def __call__(self, exposures: Sequence[float], size: int) -> list[int]:
        listed = enumerate(np.repeat(exposures, size).tolist(), self.done)
        planned, jobs = [(exposure, number) for number, exposure in listed], self.jobs
        parts = [planned[first::jobs] for first in range(min(jobs, len(planned)))]
        successes = dict.fromkeys(exposures, 0)
        for part, found in zip(parts, self.executor.map(self.trials.run, parts), strict=True):
            for (exposure, _), outcomes in zip(part, found, strict=True):
                self.outcomes.setdefault(exposure, []).append(outcomes)
                successes[exposure] += all(each.is_reached for each in outcomes)
        self.report(self.done)
        return list(successes.values())

    def described(self, exposure: float) -> TriedExposure:
        values, reached = np.array(self.outcomes[exposure]).T
        quantiles = np.quantile(values, (0.16, 0.5, 0.84), axis=1, method="nearest").T
        return TriedExposure(
            exposure=exposure,
            trials=values.shape[1],
            successes=int(reached.all(axis=0).sum()),
            quantiles=quantiles.tolist(),
        )


def _check_truth(model: Model, expected: Expectation) -> None:
    """Refuse a source that the fit could not find, whose errors would mean nothing."""
    truth, parameters = expected.values, model.parameters
    if not expected.truth["n_src"] > 0:
        raise InputError("the source gives no counts, so nothing can be planned. Give its --flux.")
    for name in (it for it in parameters.all if it not in parameters.ties):
        low, high = parameters.all[name].bounds
        if not (low <= truth[name] <= high or math.isclose(truth[name], low)):
            allowed = (
                f"is held at {low:g}" if low == high else f"is searched from {low:g} to {high:g}"
            )
            raise InputError(
                f"{name}: is truly {truth[name]:g}, but {allowed}. Change --fix, --range or --free."
            )
    for lower, upper in parameters.orders:
        if truth[lower] > truth[upper]:
            raise InputError(f"{lower}: a fit keeps it below {upper}. Swap the two terms' values.")


def _rounded_up(seconds: float) -> float:
    """Round to two or three digits, by at most 2%."""
    unit = 10.0 ** math.floor(math.log10(seconds / 50))
    return float(f"{math.ceil(seconds / unit) * unit:.3g}")


def _limits(expected: Expectation) -> tuple[float, float]:
    """The shortest and the longest exposure to try."""
    truth, exposure = expected.truth, expected.observation.exposure
    longest = min(_LONGEST, _MOST_COUNTS * exposure / (truth["n_src"] + truth["background_counts"]))
    return min(_FEWEST_COUNTS * exposure / truth["n_src"], longest / 10), float(f"{longest:.1g}")


def _trial_count(trials: Trials, given: int | None) -> int:
    if given is None:
        of_fits = _TRIALS_OF_CHOICES if trials.tried else _TRIALS_OF_FITS
        return of_fits if trials.needs_fits else _TRIALS_OF_DETECTIONS
    check_between(given, 20, 1_000_000, "trials", "20 to 1,000,000", Integral)
    return given


def _fitted_chances(curve: ChanceCurve, tried: Sequence[float]) -> FittedChances:
    exposures = np.geomspace(min(tried) / 1.3, max(tried) * 1.3, 80)
    chances, errors = np.round([curve.chance_at(each) for each in exposures], 4).T
    return FittedChances(exposures=tuple(exposures), chances=tuple(chances), errors=tuple(errors))


def _concluded(
    runner: _Runner, search: ExposureSearch, curve: ChanceCurve, given: float | None
) -> ExposurePlan:
    trials, (shortest, longest) = runner.trials, search.limits
    expected, settings, instrument = trials.expected, trials.settings, trials.expected.observation
    exposure = interval = None
    if curve.exposure() <= longest:
        exposure = _rounded_up(max(curve.exposure(), shortest))
        interval = curve.exposure(0.16), curve.exposure(0.84)
        chance, error = curve.chance_at(exposure)
    else:
        if longest not in runner.outcomes:
            runner([longest], search.trials // 5)
        at_longest = runner.described(longest)
        chance, error = at_longest.share, at_longest.share_error
    folding = fold(trials.observe(exposure or longest, 0), trials.model, settings)
    codes = ((str(each), code_of(each)) for each in about_the_inputs(folding, settings))
    # That one draw's background is empty says nothing of the plan.
    warnings = {text: code for text, code in codes if code != Flag.EMPTY_BACKGROUND}
    return ExposurePlan(
        exposure=exposure,
        exposure_interval=interval,
        chance=chance,
        chance_error=error,
        wanted_chance=search.chance,
        longest=longest,
        source_rate=expected.truth["n_src"] / instrument.exposure,
        background_rate=expected.truth["background_counts"] / instrument.exposure,
        goals=tuple(
            PlannedGoal(wording=it.wording, measure=it.measure, threshold=it.threshold)
            for it in trials.goals
        ),
        given=None if given is None else runner.described(given),
        tried=tuple(map(runner.described, sorted(runner.outcomes))),
        curve=_fitted_chances(curve, list(runner.outcomes)),
        instrument=f"{instrument.telescope} {instrument.instrument}".strip(),
        simulated=freeze({**expected.truth, "exposure": instrument.exposure, **instrument.inputs}),
        settings=freeze({**trials.model.describe(folding.parameters), **settings.describe()}),
        warnings=tuple(warnings),
        warning_codes=tuple(warnings.values()),
        versions=record.versions(with_library=bool(trials.model.library_tables)),
    )


@takes_fit_options("band", "flux_band", *PLAN_OPTIONS)
@one_blas_thread()
def plan(
    instrument: Observation | PathLike,
    model: Model,
    parameters: Mapping[str, float],
    goals: Goals,
    *,
    flux: float | None = None,
    counts: float | None = None,
    exposure: float | None = None,
    background_counts: float | None = None,
    chance: float = 0.5,
    trials: int | None = None,
    jobs: int | None = None,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> ExposurePlan:
    """Find the exposure with which a fit reaches all `goals`, by fitting simulated observations.

    The answer's `exposure` is in seconds, or None if none would do.

    Args:
        instrument: As for `simulate`.
        model: The true one, which is also fitted.
        parameters: Its true values, as for `simulate`.
        goals: One or several of "nH=30%" or "gamma=0.2", for the half-length of an interval;
            "detection=5", in σ; and "reject=powerlaw". Or a mapping, as {"reject": Model(...)}.
        flux: The absorbed flux, in erg/cm²/s.
        counts: In its place, the source counts that are expected in `exposure`.
        exposure: In seconds; by default the instrument's. If it is given, its chance is found too.
        background_counts: Expected under the source in `exposure`; by default as measured.
        chance: That of reaching the goals, which the exposure is to give.
        trials: About how many observations to simulate. More make the answer more precise.
        jobs: The number of processes; by default one for each core. No number depends on it.
        progress: A function, which is called with the trials done and their expected total.
        options: Those of `fit` that change its errors.

    >>> pn, star = faintfit.packaged_instrument(), {"kT": 1.0, "nH": 0.3}
    >>> found = faintfit.plan(pn, faintfit.Model(), star, "detection=3", flux=1e-14, trials=100)
    >>> 1000 < found.exposure < 10_000
    True
    """
    instrument, model = as_observation(instrument, "instrument"), checked_model(model)
    check_between(chance, 0.05, 0.95, "--chance", "0.05 to 0.95, as 0.9 for 90%")
    if model.has_light_curve or model.vary:
        raise InputError(
            "model: a plan is for one steady spectrum. Leave out flare, fading and --vary, and "
            "give the mean flux."
        )
    settings, seconds = settings_for(model, options), checked_exposure(exposure, instrument)
    expected = expect(
        instrument,
        model,
        parameters,
        exposure=seconds,
        counts=counts,
        flux=flux,
        background_counts=background_counts,
        band=settings.band,
        flux_band=settings.flux_band,
    )
    _check_truth(model, expected)
    wanted = Trials(expected, model, settings, parse_goals(goals, model, expected))
    check_models(model, wanted.tried, settings)
    size, limits = _trial_count(wanted, trials), _limits(expected)
    given = None if exposure is None else seconds
    if given is not None and given > limits[1]:
        raise InputError(
            f"--exposure {given:g}: is too long to simulate. Give up to {limits[1]:g}."
        )
    total, show = size + size // 4 * (given is not None), progress or (lambda done, total: None)
    with local_workers(jobs, processes=can_leave_this_process([model, wanted.tried])) as workers:
        show(0, total)
        runner = _Runner(
            wanted, workers, jobs or usable_cores(), lambda n: show(min(n, total - 1), total)
        )
        search = ExposureSearch(runner, chance, limits, size)
        curve = search.find(_FIRST_COUNTS * seconds / expected.truth["n_src"])
        if given is not None:
            curve.add(given, size // 4, runner([given], size // 4)[0])
        found = _concluded(runner, search, curve, given)
    show(total, total)
    return found
