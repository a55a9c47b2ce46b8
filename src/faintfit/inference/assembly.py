"""Runs what the settings ask for, and gathers it into a result."""

from collections.abc import Mapping
from typing import Any

from faintfit.forward.folding import Folding
from faintfit.inference.cautions import about_the_errors, cautions
from faintfit.inference.detection import (
    SECURE_SIGMA,
    assumed_shape,
    excess_significance,
    upper_limits,
)
from faintfit.inference.objectives import Likelihood
from faintfit.inference.quantities import Pieces
from faintfit.inference.record import record
from faintfit.inference.regions import REGION_LEVELS, describe_region, local_maxima
from faintfit.inference.result import Estimate, Result
from faintfit.inference.settings import SUBTRACTED, Settings
from faintfit.inference.solution import Solution, solve_if_detected
from faintfit.inference.wilks import wilks_intervals
from faintfit.physics.flux import Fluxes, luminosity_factor
from faintfit.stats.counting import chi2_quantile
from faintfit.stats.statistics import FUNCTIONS, rebin

FLUX_UNIT = "erg/(cm2 s)"
LEAST_LIMIT_LEVEL = 0.9
Intervals = dict[str, dict[str, Pieces]]  # by kind, then by quantity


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


def _further_errors(solution: Solution, intervals: Intervals, body: dict[str, Any]) -> None:
    """Add what needs simulations or priors. Their modules load only when they are asked for."""
    settings = solution.settings
    if settings.errors == "calibrated":
        from faintfit.inference.calibration import Calibration

        calibration = Calibration(solution, settings.level)
        intervals["calibrated"] = calibration.intervals(settings.level)
        body["regions"] = [*body.get("regions", []), *calibration.regions(settings.level)]
    elif settings.errors == "mc":
        from faintfit.inference.monte_carlo import MonteCarlo

        monte_carlo = MonteCarlo(solution)
        intervals["mc"] = monte_carlo.intervals(settings.level)
        body["monte_carlo"] = monte_carlo.describe()
        body["warnings"] += monte_carlo.cautions()
    elif settings.errors == "posterior":
        from faintfit.inference.posterior import Posterior

        posterior = Posterior(solution)
        intervals["posterior"] = posterior.intervals(settings.level)
        body["posterior"] = posterior.describe()
    if settings.goodness:
        from faintfit.inference.goodness import goodness_of_fit

        body["goodness"] = goodness_of_fit(solution)


def _detected(solution: Solution, body: dict[str, Any], area: float | None) -> None:
    settings, intervals = solution.settings, Intervals()
    if settings.interval_kind is not None:
        intervals, extras = _wilks(solution)
        body |= extras
        _further_errors(solution, intervals, body)
    body |= _estimates(solution.folding, solution.best, intervals, area)
    body["statistic"] = _statistic(solution)
    on_bound = any(
        end in axis.bounds
        for axis in solution.axes
        for piece in intervals.get("profile", {}).get(axis.name, ())
        for end in piece
    )
    body["warnings"] += cautions(
        solution, len(body.get("maxima", ())), on_bound, body["significance"]
    )
    body["warnings"] += about_the_errors(solution, intervals, body.get("goodness"))


def assemble(folding: Folding, settings: Settings) -> Result:
    model = folding.model
    fluxes = Fluxes(model, settings.flux_band)
    area = luminosity_factor(settings.distance, model.redshift)
    shape = assumed_shape(model, settings.assume)
    counts, background = int(folding.counts.sum()), float(folding.background.sum())
    significance = excess_significance(folding)
    solution = solve_if_detected(folding, fluxes, settings)
    body: dict[str, Any] = {
        "counts": counts,
        "background_counts": background,
        "detected": solution is not None,
        "interval_kind": None if solution is None else settings.interval_kind,
        "significance": significance,
        "warnings": [text for each in folding.selections for text in each.observation.warnings],
        **record(folding, settings, None if solution is None else solution.source),
    }
    if model.emission != "apec" and model.abund != "xest":
        body["warnings"].append("The abundances were not used: they belong to apec's plasma alone.")
    if solution is None or (significance is not None and significance["sigma"] < SECURE_SIGMA):
        level = max(settings.level, LEAST_LIMIT_LEVEL)
        body["upper_limits"] = upper_limits(folding, fluxes, shape, level, area)
    if solution is None:
        body |= _estimates(folding, {}, {}, area)
        body["warnings"].append(
            f"No source is detected: {counts} counts, where the background gives {background:.1f}. "
            "No spectrum was fitted."
        )
    else:
        _detected(solution, body, area)
    return Result(**body)
