"""`fit` turns observations and a model into a result."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from faintfit.data.background_error import MOST_FIXED_NOISE, background_noise
from faintfit.data.in_time import clock_of, required_clock
from faintfit.data.observation import Observation
from faintfit.data.reading import as_observation
from faintfit.data.repeats import refuse_repeats
from faintfit.data.selection import Selection, select, with_fitted_background
from faintfit.engines.choice import check_models
from faintfit.engines.settings import Settings
from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.forward.folding import Folding, ResponseSource
from faintfit.forward.grids import ModelOnResponse
from faintfit.forward.timing import Timing
from faintfit.inference.assembly import assemble, undetected_posterior
from faintfit.inference.keywords import settings_for, takes_fit_options
from faintfit.inference.result import Result
from faintfit.models.alternatives import models_to_try
from faintfit.models.in_time import watched
from faintfit.models.model import Model
from faintfit.parallel import Progress, one_blas_thread

Observations = Observation | PathLike | Sequence[Observation | PathLike]


@takes_fit_options()
@one_blas_thread()
def fit(
    observations: Observations,
    model: Model | None = None,
    *,
    try_models: Sequence[str | Model] = (),
    progress: bool | Callable[[int, int], None] | None = None,
    contours: bool = True,
    **options: Any,
) -> Result:
    """Fit one observation, or several jointly.

    A number with a unit may also be an Astropy quantity.

    Args:
        observations: Each is an `Observation`, or the name of a spectrum's file.
        model: By default an absorbed plasma, `Model()`.
        try_models: Others to compare with `model` and with no source; ["none"] for that alone.
            An expression takes those of `model`'s options that name its own parameters.
        progress: Whether long simulations show their progress; by default only on a terminal or
            in a notebook. A function is called instead, with the number done and their total.
        contours: Whether to find the `regions` and `model_spectra`, which only plots need. With
            many parameters they take much of the time. No other number depends on them.
        options: The fields of `FitOptions`.

    Raises:
        InputError: if an input or a setting cannot be used.

    >>> result = faintfit.fit(faintfit.example_spectrum(), faintfit.Model("diskbb"))
    >>> result.counts, result.interval_kind, result.flags
    (105, 'calibrated', ('at_bound',))
    >>> [round(end, 1) for end in result.parameters["Tin"].intervals["calibrated"]]
    [0.8, 1.1]
    """
    model = checked_model(model)
    settings = replace(settings_for(model, options), contours=bool(contours))
    tried = models_to_try(model, try_models)
    check_models(model, tried, settings)
    run = partial(fit_observations, listed_observations(observations), model, tried, settings)
    if callable(progress):
        return run(Progress(progress))
    simulates = settings.errors in ("auto", "mc", "calibrated")
    simulates |= bool(settings.goodness or tried or model.vary or settings.cutting_option)
    if progress is False or not simulates:
        return run(Progress())
    from faintfit.report.progress import progress_display, someone_watches

    if progress is None and not someone_watches():
        return run(Progress())
    with progress_display("simulations", only_if_slow=True) as show:
        return run(Progress(show))


def fit_observations(
    observations: Sequence[Observation],
    model: Model,
    tried: Sequence[Model] | None,
    settings: Settings,
    progress: Progress,
    on_response: ResponseSource = ModelOnResponse,
) -> Result:
    """Fit the observations, their blocks or their burst, and add what the photons' times say."""
    folded = partial(fold, settings=settings, on_response=on_response, tried=tried)
    if not any(map(clock_of, observations)) and not settings.cutting_option:
        if settings.time_bin:
            required_clock(observations[0], "--time-bin")
        return conclude(folded(observations, model), tried, settings, progress, on_response)
    from faintfit.inference.variability.plan import Plan

    plan = Plan.of(observations, model, tried, settings, folded)
    return plan.completed(conclude(plan.folding, plan.tried, settings, progress, on_response))


def conclude(
    folding: Folding,
    tried: Sequence[Model] | None,
    settings: Settings,
    progress: Progress,
    on_response: ResponseSource = ModelOnResponse,
) -> Result:
    """Fit the folded model, and choose among the models if any others are `tried`."""
    others = [_folded(folding.selections, it, on_response, folding.timing) for it in tried or ()]
    for other in others:
        other.burst_significance = folding.burst_significance
        other.blocks_found_in = folding.blocks_found_in
    settings.check_priors([each.parameters for each in (folding, *others)])
    if tried is None:
        result = assemble(folding, settings, progress)
    else:
        from faintfit.inference.model_choice import assemble_and_choose

        result = assemble_and_choose([folding, *others], settings, progress)
    if settings.errors == "posterior" and not result.detected:
        return replace(result, undetected_posterior=undetected_posterior(folding, settings))
    return result


def checked_model(model: Model | None) -> Model:
    """Return `model`, or the default one for None, and refuse anything else."""
    if not isinstance(model, Model | None):
        raise InputError(f"model: {model!r} is no Model. Give, for instance, Model('powerlaw').")
    return Model() if model is None else model


def listed_observations(observations: Observations) -> list[Observation]:
    """Make a list of one observation or several, reading any file names as spectra."""
    listed = observations if isinstance(observations, list | tuple) else [observations]
    if not listed:
        raise InputError("observations: none was given. Give one or more, or their files.")
    return [as_observation(each, "observations") for each in listed]


def fold(
    observations: Observations,
    model: Model | None,
    settings: Settings,
    on_response: ResponseSource = ModelOnResponse,
    tried: Sequence[Model] | None = None,
) -> Folding:
    """Prepare the model for folding into the channels that `settings` choose.

    The photons' times are used if it has a light curve, or if one of those to be `tried` has.
    """
    checked, model = listed_observations(observations), checked_model(model)
    refuse_repeats(checked)
    selections = [select(each, settings.band, settings.used_kappa) for each in checked]
    is_noisy = background_noise(selections) > MOST_FIXED_NOISE or any(
        each.background and each.background.systematic for each in checked
    )
    if settings.background == "fitted" or (settings.background == "auto" and is_noisy):
        selections = [with_fitted_background(each, settings.bkg_systematic) for each in selections]
    if not settings.paper_options:
        selections = [each.in_zones() for each in selections]
    is_timed = any(each.has_light_curve for each in (model, *(tried or ())))
    return _folded(selections, model, on_response, Timing(selections) if is_timed else None)


def _folded(
    selections: Sequence[Selection],
    model: Model,
    on_response: ResponseSource,
    timing: Timing | None,
) -> Folding:
    for selection in selections:
        model.check_band((selection.energy_lo.min(), selection.energy_hi.max()))
    if timing is not None:
        model = watched(model, timing.watch, timing.outbursts)
    return Folding(selections, model, on_response, timing)
