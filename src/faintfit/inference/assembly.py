"""Runs what the settings ask for, and gathers it into a result."""

from collections.abc import Mapping
from typing import Any

from faintfit.engines.plane.objectives import Likelihood
from faintfit.engines.plane.profile import wilks_intervals
from faintfit.engines.plane.regions import REGION_LEVELS, describe_region, local_maxima
from faintfit.engines.plane.solution import Solution, solve_if_detected
from faintfit.engines.quantities import Intervals
from faintfit.engines.settings import SUBTRACTED, Settings
from faintfit.flags import Caution, code_of
from faintfit.forward.folding import Folding
from faintfit.inference.cautions import about_the_detection, about_the_fit, about_the_inputs
from faintfit.inference.checks import run_checks
from faintfit.inference.detection import (
    SECURE_SIGMA,
    assumed_shape,
    excess_significance,
    upper_limits,
)
from faintfit.inference.misfits import misfit_cautions
from faintfit.inference.record import record
from faintfit.inference.result import Estimate, Result
from faintfit.models.flux import Fluxes, luminosity_factor
from faintfit.parallel import Progress
from faintfit.stats.counting import chi2_quantile
from faintfit.stats.statistics import FUNCTIONS, rebin

FLUX_UNIT = "erg/(cm2 s)"
LEAST_LIMIT_LEVEL = 0.9


def _estimates(
    folding: Folding, best: Mapping[str, float], intervals: Intervals, area: float | None
) -> dict[str, Any]:
    model = folding.model

    def estimate(name: str, unit: str, factor: float = 1.0) -> Estimate:
        found = {
            kind: tuple((low * factor, high * factor) for low, high in each[name])
            for kind, each in intervals.items()
            if name in each
        }
        value, bounds, side = best.get(name), None, None
        if name in (model.shape_name, "nH"):
            bounds = model.bounds(name)
            if bounds[0] < bounds[1] and value in bounds:
                side = "lower" if value == bounds[0] else "upper"
        return Estimate(
            None if value is None else value * factor,
            unit,
            {kind: (pieces[0][0], pieces[-1][1]) for kind, pieces in found.items()},
            {kind: pieces for kind, pieces in found.items() if len(pieces) > 1},
            bounds,
            bounds is not None and bounds[0] == bounds[1],
            side,
        )

    units = {model.shape_name: model.shape_unit, "nH": "1e22 / cm2", "n_src": "count"}
    return {
        "parameters": {
            name: estimate(name, unit) for name, unit in {**units, "norm": model.norm_unit}.items()
        },
        "flux": estimate("flux", FLUX_UNIT),
        "unabsorbed_flux": estimate("unabsorbed_flux", FLUX_UNIT),
        "luminosity": area and estimate("unabsorbed_flux", "erg/s", area),
    }


def _statistic(solution: Solution) -> dict[str, Any]:
    name, folding, edges = solution.settings.stat, solution.folding, solution.edges
    counts, predicted = folding.counts, solution.source + folding.background
    if edges is not None:
        counts, predicted = rebin(counts, edges), rebin(predicted, edges)  # type: ignore[assignment]
    value = -2 * solution.score if name == SUBTRACTED else float(FUNCTIONS[name](counts, predicted))
    bins = None if edges is None or name in ("D", "V") else len(edges) - 1
    objective, poisson = solution.objective, None
    if isinstance(objective, Likelihood):
        poisson = solution.score + objective.null_log_likelihood()
    return {"name": name, "value": value, "bins": bins, "log_likelihood": poisson}


def _wilks(solution: Solution) -> tuple[Intervals, dict[str, Any]]:
    """Both kinds of interval, and the result's `regions` and `maxima`."""
    axes, grid, degrees = solution.axes, solution.regions, solution.degrees
    intervals = wilks_intervals(solution, solution.settings.level)
    if not any(axis.free for axis in axes):
        return intervals, {"maxima": [{**solution.best, "two_delta_L": 0.0}]}
    drop = 2 * (solution.score - grid.score)
    regions = [
        describe_region("wilks", level, axes, grid.x, grid.y, chi2_quantile(level, degrees) - drop)
        for level in REGION_LEVELS
    ]
    peaks = local_maxima(solution.objective, grid, solution.peak, chi2_quantile(0.99, degrees) / 2)
    maxima = [
        {**solution.values_at_best(peak), "two_delta_L": 2 * (solution.score - peak.score.max())}
        for peak in peaks
    ]
    return intervals, {"regions": regions, "maxima": maxima}


def _further_errors(
    solution: Solution, intervals: Intervals, body: dict[str, Any], progress: Progress
) -> list[Caution]:
    """Add what needs simulations or priors, and return its warnings.

    Their modules load only when they are asked for.
    """
    settings, warnings = solution.settings, []
    if settings.goodness:
        progress.expect(settings.goodness_size)
    if settings.errors == "calibrated":
        from faintfit.inference.calibration import Calibration

        calibration = Calibration(solution, settings.level, progress=progress)
        intervals["calibrated"] = calibration.intervals(settings.level)
        body["regions"] = [*body.get("regions", []), *calibration.regions(settings.level)]
    elif settings.errors == "mc":
        from faintfit.inference.monte_carlo import MonteCarlo

        monte_carlo = MonteCarlo(solution, progress=progress)
        intervals["mc"] = monte_carlo.intervals(settings.level)
        body["monte_carlo"] = monte_carlo.describe()
        warnings = list(monte_carlo.cautions())
    elif settings.errors == "posterior":
        from faintfit.inference.posterior import Posterior

        posterior = Posterior(solution)
        intervals["posterior"] = posterior.intervals(settings.level)
        body["posterior"] = posterior.describe()
    if settings.goodness:
        from faintfit.inference.goodness import goodness_of_fit

        body["goodness"] = goodness_of_fit(solution, progress=progress)
    return warnings


def assemble(folding: Folding, settings: Settings, progress: Progress | None = None) -> Result:
    model = folding.model
    fluxes = Fluxes(model, settings.flux_band)
    area = luminosity_factor(settings.distance, model.redshift)
    shape = assumed_shape(model, settings.assume)
    significance = excess_significance(folding)
    sigma = None if significance is None else significance["sigma"]
    solution = solve_if_detected(folding, fluxes, settings)
    source = None if solution is None else solution.source
    checks = run_checks(folding, solution)
    body: dict[str, Any] = {
        "counts": int(folding.counts.sum()),
        "background_counts": float(folding.background.sum()),
        "detected": solution is not None,
        "interval_kind": None if solution is None else settings.interval_kind,
        "significance": significance,
        "checks": checks.describe(),
        **record(folding, settings, source),
    }
    secure = solution is not None and (sigma is None or sigma >= SECURE_SIGMA)
    if not secure:
        level = max(settings.level, LEAST_LIMIT_LEVEL)
        body["upper_limits"] = upper_limits(folding, fluxes, shape, level, area)

    intervals, from_simulations = Intervals(), []
    if solution is not None and settings.interval_kind is not None:
        intervals, extras = _wilks(solution)
        body |= extras
        from_simulations = _further_errors(solution, intervals, body, progress or Progress())
    body |= _estimates(folding, {} if solution is None else solution.best, intervals, area)

    misfits = misfit_cautions(folding, source, checks, body.get("goodness"))
    warnings = [
        *about_the_inputs(folding, settings),
        *misfits,
        *about_the_detection(folding, solution is not None, sigma),
        *from_simulations,
    ]
    if solution is not None:
        body["statistic"] = _statistic(solution)
        maxima = len(body.get("maxima", ()))
        warnings += about_the_fit(solution, intervals, maxima, quotable=secure and not misfits)
    codes = {str(warning): code_of(warning) for warning in warnings}
    return Result(
        **body,
        warnings=tuple(codes),
        warning_codes=tuple(codes.values()),
        flags=tuple(dict.fromkeys(codes.values())),
    )
