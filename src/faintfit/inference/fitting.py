"""`fit`: from observations and a model to a result."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Literal

import numpy as np

from faintfit.data.observation import Observation
from faintfit.data.reading import as_observation
from faintfit.data.selection import Selection, select, with_fitted_background
from faintfit.engines.choice import check_models
from faintfit.engines.settings import ASSUME_BELOW, Settings
from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.forward.folding import Folding, ResponseSource
from faintfit.forward.grids import ModelOnResponse
from faintfit.inference.assembly import assemble, undetected_posterior
from faintfit.inference.result import Result
from faintfit.models.alternatives import models_to_try
from faintfit.models.model import Model
from faintfit.parallel import Progress, one_blas_thread
from faintfit.stats.binning import Binning
from faintfit.units import each_in_unit, parsecs

Observations = Observation | PathLike | Sequence[Observation | PathLike]


@one_blas_thread()
def fit(
    observations: Observations,
    model: Model | None = None,
    *,
    band: tuple[float, float] | None = None,
    method: str | None = None,
    kappa: float | Literal["auto"] | None = None,
    level: float = 0.68,
    stat: str = "L",
    binning: Binning | None = None,
    errors: str = "wilks",
    goodness: bool = False,
    simulations: int | None = None,
    nh_prior: tuple[float, float] | None = None,
    assume: Mapping[str, float] | None = None,
    distance: float | str | None = None,
    flux_band: tuple[float, float] = (0.3, 10.0),
    seed: int = 0,
    threads: int | None = None,
    progress: bool | Callable[[int, int], None] | None = None,
    background: str | None = None,
    bkg_systematic: float = 0.0,
    priors: Mapping[str, str] | None = None,
    try_models: Sequence[str | Model] = (),
    also_bands: Sequence[tuple[float, float]] = (),
    rest_bands: Sequence[tuple[float, float]] = (),
    hardness: Sequence[tuple[float, float, float]] = (),
    assume_below: float = ASSUME_BELOW,
    population_prior: PathLike | None = None,
    population_class: str | None = None,
) -> Result:
    """Fit one observation, or several jointly with one spectrum and one norm.

    A number with a unit may also be an Astropy quantity.

    Args:
        observations: each an `Observation`, or the name of a spectrum's file.
        model: by default an absorbed plasma, `Model()`.
        band: the channels to use, in keV; by default each instrument's own.
        method: "profile" (the default for L and C) or "paper".
        kappa: the background's smoothing, a number or "auto". By default "auto" for the
            profile method, and the instrument's resolution for the paper's.
        level: the confidence level of the intervals.
        stat: "L", "C", "chi2", "chi2n", "D" or "V".
        binning: the bins of C, chi2 and chi2n; by default 10 counts each.
        errors: "wilks", or in addition "mc", "calibrated" or "posterior".
        goodness: whether to simulate a p-value for the fit.
        simulations: how many data sets to simulate: in all for "mc" and the goodness, and for
            each end of a "calibrated" interval. By default a goodness stops once it has enough.
        nh_prior: mean and width of a Gaussian prior on nH, for "posterior".
        assume: the spectrum for limits and for faint sources, such as {"kT": 1.0, "nH": 0.1}.
        distance: in parsecs or as "8kpc", for the luminosity. A redshift serves too.
        flux_band: the band of fluxes and luminosity, in keV.
        seed: of all simulations.
        threads: for simulations; by default one for each core. Results do not depend on it.
        progress: whether long simulations show their progress; by default only on a terminal or
            in a notebook. A function is called instead, with the number done and their total.
        background: "fixed" (the default), or "fitted" together with the source.
        bkg_systematic: how far the background's scale may be off, as 0.1 for 10%. It implies
            "fitted".
        priors: for the posterior and the evidence, as {"gamma": "normal(1.9,0.15)"}.
        try_models: others to compare with `model` and with no source; ["none"] for that alone.
            An expression takes those of `model`'s options that name its own parameters.
        also_bands: further observed bands for the fluxes and the luminosity, in keV.
        rest_bands: bands in the source's frame for the luminosity, in keV.
        hardness: further hardness ratios, each given by three energies in keV.
        assume_below: the signal-to-noise ratio below which the fluxes to quote are those for
            the spectrum of `assume`.
        population_prior: for the posterior, the folder that `fit_population` wrote.
        population_class: the class whose prior to take, if that population has classes.

    Raises:
        InputError: if an input or a setting cannot be used.

    >>> result = faintfit.fit(faintfit.example_spectrum(), faintfit.Model("diskbb"))
    >>> result.counts, result.flags
    (105, ('at_bound', 'wilks_unreliable'))
    >>> [round(end, 1) for end in result.parameters["Tin"].intervals["profile"]]
    [0.8, 1.1]
    """
    model = checked_model(model)
    settings = Settings(
        band=band,
        method=method,
        kappa=kappa,
        level=level,
        stat=stat,
        binning=binning,
        errors=errors,
        goodness=goodness,
        simulations=simulations,
        nh_prior=nh_prior,
        assume=each_in_unit(assume, model.units, "assume"),
        distance=parsecs(distance),
        flux_band=flux_band,
        seed=seed,
        threads=threads,
        background=background,
        bkg_systematic=bkg_systematic,
        priors=priors,
        also_bands=also_bands,
        rest_bands=rest_bands,
        hardness=hardness,
        assume_below=assume_below,
        population_prior=population_prior,
        population_class=population_class,
    )
    tried = models_to_try(model, try_models)
    check_models(model, tried, settings)
    run = partial(conclude, fold(observations, model, settings), tried, settings)
    if callable(progress):
        return run(Progress(progress))
    if progress is False or not (goodness or tried or errors in ("mc", "calibrated")):
        return run(Progress())
    from faintfit.report.progress import progress_display, someone_watches

    if progress is None and not someone_watches():
        return run(Progress())
    with progress_display("simulations", only_if_slow=True) as show:
        return run(Progress(show))


def conclude(
    folding: Folding,
    tried: Sequence[Model] | None,
    settings: Settings,
    progress: Progress,
    on_response: ResponseSource = ModelOnResponse,
) -> Result:
    """The result of the folded model, with a choice of models if any are `tried`."""
    if tried is None:
        result = assemble(folding, settings, progress)
    else:
        from faintfit.inference.model_choice import assemble_and_choose

        others = [_folded(folding.selections, each, on_response) for each in tried]
        result = assemble_and_choose([folding, *others], settings, progress)
    if settings.errors == "posterior" and not result.detected:
        return replace(result, undetected_posterior=undetected_posterior(folding, settings))
    return result


def checked_model(model: Model | None) -> Model:
    """`model`, or the default one."""
    if not isinstance(model, Model | None):
        raise InputError(f"model: {model!r} is no Model. Give, for instance, Model('powerlaw').")
    return Model() if model is None else model


def listed_observations(observations: Observations) -> list[Observation]:
    """One or several, with any file names read as spectra."""
    listed = observations if isinstance(observations, list | tuple) else [observations]
    if not listed:
        raise InputError("observations: none was given. Give one or more, or their files.")
    return [as_observation(each, "observations") for each in listed]


def refuse_repeats(observations: Sequence[Observation]) -> None:
    for first, second in combinations(observations, 2):
        if (
            first.exposure == second.exposure
            and first.counts.any()
            and np.array_equal(first.counts, second.counts)
        ):
            raise InputError(
                f"{second.name or 'observation'}: has the counts of {first.name or 'another'}, "
                "and would be counted twice. Give each observation once."
            )


def fold(
    observations: Observations,
    model: Model | None,
    settings: Settings,
    on_response: ResponseSource = ModelOnResponse,
) -> Folding:
    """The model, ready to be folded into the channels that `settings` choose."""
    checked, model = listed_observations(observations), checked_model(model)
    refuse_repeats(checked)
    selections = [select(each, settings.band, settings.used_kappa) for each in checked]
    if settings.fits_background:
        selections = [with_fitted_background(each, settings.bkg_systematic) for each in selections]
    return _folded(selections, model, on_response)


def _folded(selections: Sequence[Selection], model: Model, on_response: ResponseSource) -> Folding:
    for selection in selections:
        model.check_band((selection.energy_lo[0], selection.energy_hi[-1]))
    return Folding(selections, model, on_response)
