"""Runs what the settings ask for, and gathers it into a result."""

from dataclasses import dataclass, field

import numpy as np

from faintfit.arrays import Floats
from faintfit.engines.anchors import TooThin
from faintfit.engines.choice import search_undetected, solve_if_detected
from faintfit.engines.no_source import fit_no_source
from faintfit.engines.quantities import Intervals
from faintfit.engines.settings import Settings
from faintfit.engines.solution import Fit, Solution
from faintfit.flags import Caution, code_of, quiet_codes
from faintfit.forward.folding import Folding
from faintfit.inference import record
from faintfit.inference.assumed_spectrum import for_assumed_spectrum
from faintfit.inference.checks.cautions import (
    ShownErrors,
    about_the_bands,
    about_the_detection,
    about_the_fit,
    about_the_inputs,
)
from faintfit.inference.checks.misfits import misfit_cautions
from faintfit.inference.checks.model_cautions import about_table_ends
from faintfit.inference.checks.quick_checks import run_checks
from faintfit.inference.detection import (
    SECURE_SIGMA,
    assumed_shape,
    excess_significance,
    upper_limits,
)
from faintfit.inference.estimates import Estimates
from faintfit.inference.intervals.ordering import in_order
from faintfit.inference.intervals.posterior_record import completed
from faintfit.inference.intervals.wilks_rule import obstacle_to_calibration, wilks_holds
from faintfit.inference.model_spectra import model_spectra
from faintfit.inference.photometry import Photometry
from faintfit.inference.result import Result
from faintfit.models.derived import Derivations
from faintfit.models.model import Model
from faintfit.parallel import Progress
from faintfit.results.records import (
    ConfidenceRegion,
    Goodness,
    ModelSpectrum,
    MonteCarloErrors,
    PosteriorSummary,
    Statistic,
)
from faintfit.stats.residuals import cstat, wstat
from faintfit.stats.statistics import FUNCTIONS, SUBTRACTED, rebin

LEAST_LIMIT_LEVEL = 0.9


@dataclass
class _Errors:
    """What is known of a fit's uncertainty."""

    kind: str | None = None  # of the intervals to print
    remedy: str | None = None  # if those are Wilks' only because they could not be calibrated
    root: float | None = None  # of the 2ΔL at which those end, if it is not Wilks'
    intervals: Intervals = field(default_factory=dict)
    regions: list[ConfidenceRegion] = field(default_factory=list)
    maxima: list[Fit] = field(default_factory=list)
    ordinary_fit: Fit | None = None
    monte_carlo: MonteCarloErrors | None = None
    posterior: PosteriorSummary | None = None
    goodness: Goodness | None = None
    warnings: list[Caution] = field(default_factory=list)


def _wstat(whole: Folding, source: Floats) -> float | None:
    selections = whole.selections
    if not all(each.is_counted for each in selections):
        return None
    scale = np.concatenate([each.background_scale for each in selections])
    expected = np.concatenate([each.unsmoothed_background for each in selections])
    return wstat(whole.counts, source, expected, scale)


def _statistic(solution: Solution) -> Statistic:
    name, folding, edges = solution.settings.stat, solution.folding, solution.edges
    counts, predicted = folding.counts, solution.predicted
    if edges is not None:
        counts, predicted = rebin(counts, edges), rebin(predicted, edges)  # type: ignore[assignment]
    value = -2 * solution.score if name == SUBTRACTED else float(FUNCTIONS[name](counts, predicted))
    whole = folding.whole
    bins = None if edges is None or name in ("D", "V") else len(edges) - 1
    return Statistic(
        name=name,
        value=value,
        bins=bins,
        log_likelihood=solution.log_likelihood(),
        cstat=cstat(whole.counts, folding.summed(solution.predicted)),
        wstat=_wstat(whole, folding.summed(solution.source)),
        degrees_of_freedom=len(whole.counts) - folding.parameters.free_count,
    )


def _add_calibrated(errors: _Errors, solution: Solution, progress: Progress) -> None:
    from faintfit.inference.intervals.calibration import Calibration

    level = solution.settings.level
    calibration = Calibration(solution, solution.anchors(level), progress)
    errors.kind, errors.intervals["calibrated"] = "calibrated", calibration.intervals(level)
    if solution.settings.contours:
        errors.regions += calibration.regions(level)
        errors.root = calibration.usual_root(level)


def _add_needed_errors(
    errors: _Errors, solution: Solution, is_quotable: bool, progress: Progress
) -> None:
    """Calibrate the intervals if they will be quoted, and Wilks' may not hold."""
    errors.kind = "profile"
    if not is_quotable or wilks_holds(solution, errors.intervals, len(errors.maxima)):
        return
    errors.remedy = obstacle_to_calibration(solution)
    if errors.remedy is None:
        try:
            _add_calibrated(errors, solution, progress)
        except TooThin:
            errors.remedy = "The region is too thin to simulate: narrow the ranges."


def _add_chosen_errors(
    errors: _Errors, solution: Solution, is_quotable: bool, progress: Progress
) -> None:
    """Add the errors that need simulations or priors, whose modules load only if asked for."""
    kind, level = solution.settings.errors, solution.settings.level
    if kind == "auto":
        _add_needed_errors(errors, solution, is_quotable, progress)
    elif kind == "calibrated":
        _add_calibrated(errors, solution, progress)
    elif kind == "mc":
        monte_carlo = solution.monte_carlo(progress)
        errors.intervals[kind] = monte_carlo.intervals(level)
        errors.monte_carlo = monte_carlo.describe()
        errors.warnings += monte_carlo.cautions()
    elif kind == "posterior":
        from faintfit.inference.intervals.sampled_posterior import posterior_of

        posterior = posterior_of(solution)
        errors.intervals[kind] = posterior.intervals(level)
        errors.posterior = posterior.describe()
        errors.warnings += posterior.cautions()


def _find_errors(
    solution: Solution | None, area: float | None, is_quotable: bool, progress: Progress
) -> _Errors:
    if solution is None or solution.settings.interval_kind is None:
        return _Errors()
    settings = solution.settings
    errors = _Errors(
        kind=settings.interval_kind,
        intervals=solution.intervals(),
        regions=solution.regions() if settings.contours else [],
        maxima=solution.maxima(),
        ordinary_fit=solution.ordinary_fit(),
    )
    if settings.goodness:
        progress.expect(settings.goodness_size)
    _add_chosen_errors(errors, solution, is_quotable, progress)
    errors.intervals = in_order(errors.intervals, solution, area)
    if settings.goodness:
        from faintfit.inference.checks.goodness import goodness_of_fit

        errors.goodness = goodness_of_fit(solution, progress)
    return errors


def _with_best_background(folding: Folding, solution: Solution | None) -> Folding:
    if solution is not None:
        return solution.fitted
    return fit_no_source(folding).folding if folding.fits_background else folding


def derivations_for(model: Model, settings: Settings) -> Derivations:
    return Derivations(
        model, settings.flux_band, settings.also_bands, settings.rest_bands, settings.distance
    )


def undetected_posterior(folding: Folding, settings: Settings) -> PosteriorSummary:
    """An undetected source's posterior, which is not for quoting but serves a population."""
    from faintfit.inference.intervals.sampled_posterior import posterior_of

    derivations = derivations_for(folding.model, settings)
    search = search_undetected(folding, derivations.fluxes, settings)
    posterior = posterior_of(search, is_detected=False).describe()
    return completed(posterior, folding, settings, derivations)


def assemble(folding: Folding, settings: Settings, progress: Progress | None = None) -> Result:
    return analyse(folding, settings, progress or Progress())[0]


def analyse(
    folding: Folding, settings: Settings, progress: Progress
) -> tuple[Result, Solution | None]:
    model = folding.model
    derivations, photometry = derivations_for(model, settings), Photometry(folding, settings)
    # Limits and assumed spectra are for one spectrum that all observations share.
    unvaried = folding.with_model(model.unvaried) if model.vary else folding
    shape = assumed_shape(unvaried.model, unvaried.parameters, settings)
    significance = excess_significance(folding)
    sigma = None if significance is None else significance.sigma
    solution = solve_if_detected(folding, derivations.fluxes, settings)
    fitted = _with_best_background(folding, solution)
    checks = run_checks(fitted, solution)
    secure = solution is not None and (sigma is None or sigma >= SECURE_SIGMA)
    limits = assumed = None
    if secure and solution is not None:
        assumed = for_assumed_spectrum(solution, derivations, photometry, shape)
    else:
        level = max(settings.level, LEAST_LIMIT_LEVEL)
        limits = upper_limits(unvaried, derivations, shape, level, settings.distance)
    terms = None if solution is None else fitted.summed(solution.term_sources)
    source, in_cells = None if terms is None else terms.sum(axis=0), fitted
    fitted = in_cells.whole
    is_quotable = secure and not misfit_cautions(fitted, source, checks, None)
    errors, changes = _find_errors(solution, derivations.area, is_quotable, progress), {}
    if solution is not None and model.vary:
        from faintfit.inference.choice.changes import find_changes

        changes = find_changes(solution, progress)

    misfits = misfit_cautions(fitted, source, checks, errors.goodness)
    warnings = [
        *about_the_inputs(fitted, settings),
        *about_the_bands(folding, settings, derivations.has_distance),
        *about_table_ends(in_cells, solution, shape),
        *photometry.cautions(),
        *misfits,
        *about_the_detection(folding, solution is not None, sigma),
        *errors.warnings,
    ]
    # By default a marginal source's fit gives way to its limits, and is not printed.
    is_shown = secure or settings.errors != "auto"
    if solution is not None:
        shown = ShownErrors(errors.kind, errors.intervals, len(errors.maxima), errors.remedy)
        of_the_fit = about_the_fit(solution, shown, errors.ordinary_fit, secure and not misfits)
        warnings += (it if is_shown else it.quietly() for it in of_the_fit)
    codes = {str(warning): code_of(warning) for warning in warnings}
    estimates = Estimates(folding, solution, errors.intervals, derivations.area)
    whole = estimates.brightness()
    listed = {*model.reported(folding.parameters)}
    unlisted = folding.parameters.all.keys() - listed
    unlisted |= {each.name for each in derivations.fluxes.extras}

    def as_reported(fit: Fit) -> Fit:
        return {name: value for name, value in fit.items() if name not in unlisted}

    unfolded: tuple[ModelSpectrum, ...] = ()
    if solution is not None and settings.contours and is_shown:
        unfolded = model_spectra(solution, errors.root, errors.posterior)
    result = Result(
        counts=int(folding.counts.sum()),
        background_counts=float(fitted.background.sum()),
        detected=solution is not None,
        interval_kind=errors.kind,
        parameters=estimates.parameters(),
        flux=whole.flux,
        unabsorbed_flux=whole.unabsorbed_flux,
        luminosity=whole.luminosity,
        statistic=None if solution is None else _statistic(solution),
        significance=significance,
        upper_limits=limits,
        goodness=errors.goodness,
        monte_carlo=errors.monte_carlo,
        posterior=errors.posterior and completed(errors.posterior, folding, settings, derivations),
        maxima=tuple(map(as_reported, errors.maxima)),
        warnings=tuple(codes),
        inputs=record.inputs(fitted, source),
        settings={
            **model.describe(folding.parameters),
            **settings.describe(),
            "background": "fitted" if folding.fits_background else "fixed",
        },
        versions=record.versions(with_library=bool(model.library_tables)),
        regions=tuple(errors.regions),
        spectra=record.spectra(fitted, terms),
        flags=tuple(dict.fromkeys(codes.values())),
        warning_codes=tuple(codes.values()),
        quiet_flags=quiet_codes(warnings),
        checks=checks.describe(),
        terms=estimates.terms(),
        spectrum_fluxes=estimates.spectrum_fluxes(),
        ordinary_fit=errors.ordinary_fit and as_reported(errors.ordinary_fit),
        profiles=() if solution is None else tuple(solution.profiles()),
        derived=estimates.derived(derivations),
        exposure=photometry.exposure,
        photometry=photometry.estimates(solution is not None),
        assumed_spectrum=assumed,
        changes=changes,
        image=next(filter(None, (each.observation.image for each in folding.selections)), None),
        pictures=record.pictures(folding),
        model_spectra=unfolded,
        flux_basis="limit" if limits else "assumed" if assumed else "fitted",
    )
    return result, solution
