"""Intervals for the mean of the population from which a stack's sources were drawn.

The likelihood knows only the noise of the counts. Another sample of sources would also have other
brightnesses and shapes. To first order, each fitted quantity is a weighted sum of the counts, so
each source pulls on it by a known amount. The sum of the squared pulls, less what noise explains,
is the variance that the sources add (a sandwich estimate). It is added in quadrature to each side
of the profile interval, which so keeps its bounds and its asymmetry. Amounts are widened in their
logarithm, as brightness is a factor. Student's t allows for a variance that rests on few sources.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from faintfit.arrays import Floats
from faintfit.inference.result import Result
from faintfit.models.derived import Derivations
from faintfit.results.records import FROM_COUNTS, SCATTER, AssumedSpectrum, Estimate, FittedTerm
from faintfit.stacking.weighing import Predictor

NET_COUNTS = "net_counts"
_STEP = 2e-3  # for derivatives, as a share of a parameter's range or of the largest norm
_TERM_AMOUNTS = ("n_src", "norm", "flux", "unabsorbed_flux", "luminosity")


@dataclass(frozen=True)
class Spread:
    """A quantity's standard error as its fit has it, and the factor by which scatter raises it."""

    error: float
    stretch: float


def best_values(result: Result, predictor: Predictor) -> dict[str, float]:
    """Return every parameter's best value. One that shapes an empty term takes its lowest."""
    known = {name: it.value for name, it in result.parameters.items() if it.value is not None}
    lowest = predictor.model.parameters_for(1, result.inputs.observations[0].band).lowest
    return {name: known.get(name, value) for name, value in lowest.items()}


def _quantities(
    predictor: Predictor, derivations: Derivations, values: Mapping[str, float]
) -> dict[str, float]:
    """Return each quantity that a result reports, by name."""
    found, terms = dict(values), predictor.model.terms
    for term, counts in zip(terms, predictor.by_term(values).sum(axis=1), strict=True):
        flux, unabsorbed = (
            values[term.norm] * it.item() for it in derivations.fluxes.of(term, values)
        )
        own = {"n_src": counts, "flux": flux, "unabsorbed_flux": unabsorbed}
        for name, amount in (own | {"luminosity": unabsorbed * (derivations.area or 0.0)}).items():
            found[name] = found.get(name, 0.0) + amount
            found[name + term.number] = amount
    for extra in derivations.fluxes.extras:
        counted = terms if extra.term is None else [extra.term]
        found[extra.name] = sum(values[it.norm] * extra.of(it, values).item() for it in counted)
    return found | derivations.values(found)


def _neighbours(result: Result, predictor: Predictor) -> tuple[list[dict[str, float]], Floats]:
    """Return the best fit after a step in each free parameter, and how its range restrains it."""
    parameters = predictor.model.parameters_for(1, result.inputs.observations[0].band)
    best, moved = best_values(result, predictor), []
    for name in parameters.searched:
        parameter = parameters.all[name]
        low, high, at = parameter.coordinates(np.array([*parameter.bounds, best[name]]))
        step = _STEP * (high - low) * (1 if 2 * at < low + high else -1)
        moved.append(best | {name: parameter.values(np.array([at + step])).item()})
    step = _STEP * max(best[name] for name in parameters.norms)
    moved += [best | {name: best[name] + step} for name in parameters.free_norms]
    moved = list(map(parameters.with_ties, moved))
    # A range acts as a prior of its own variance, so that no direction is wholly unknown.
    restraints = [12 * _STEP**2] * len(parameters.searched) + [0.0] * len(parameters.free_norms)
    return moved, np.array(restraints)


def _stretch(pulls: Floats, noise: Floats, counting: float, assumed: float, level: float) -> float:
    """Return the factor by which the scatter raises a quantity's standard error.

    `pulls` are those of the sources and `noise` their variances. `counting` is the quantity's
    variance from noise alone, and `assumed` that which its interval allows for.
    """
    size = len(pulls)
    excesses = pulls**2 * size / max(size - 1, 1) - noise
    excess = excesses.sum()
    if not assumed > 0:
        return 1.0
    if size < 2 or not excess > 0:
        return math.sqrt(counting / assumed)
    whole, tail = counting + excess, (1 + level) / 2
    degrees = whole**2 / max(size * excesses.var() / 2, excess**2 / (size - 1))  # Satterthwaite
    return math.sqrt(whole / assumed) * float(stdtrit(degrees, tail) / ndtri(tail))


def spreads(result: Result, predictor: Predictor) -> dict[str, Spread]:
    """Measure the scatter of each quantity, and of the net counts."""
    sample, settings, best = predictor.sample, result.settings, best_values(result, predictor)
    bands = (settings[name] for name in ("flux_band", "also_bands", "rest_bands"))
    derivations = Derivations(predictor.model, *bands, settings["distance"])  # type: ignore[call-arg]
    predicted, background = predictor.by_source(best), sample.background.sum(axis=0)
    source = predicted.sum(axis=0)
    residuals = sample.net - predicted
    # What is left in the sum, as from a wrong model, is no difference between the sources.
    residuals -= np.outer(predicted.sum(axis=1) / source.sum(), residuals.sum(axis=0))

    assumed = np.diag(np.maximum(source + background, 1e-3))
    assumed += settings["bkg_systematic"] ** 2 * np.outer(background, background)
    counting = assumed + np.diag(result.spectra[0].background_scale * background)
    if settings["background"] == "fitted":
        assumed = counting

    def spread(weights: Floats, allowed: Floats) -> Spread:
        """Describe the sum of the counts with these weights, whose fit `allowed` this variance."""
        counted, fitted = (float(weights @ each @ weights) for each in (counting, allowed))
        pulls, noise = residuals @ weights, sample.variance @ weights**2
        return Spread(math.sqrt(fitted), _stretch(pulls, noise, counted, fitted, settings["level"]))

    found = {NET_COUNTS: spread(np.ones(len(source)), counting)}
    moved, restraints = _neighbours(result, predictor)
    if not moved:
        return found
    slopes = np.array([predictor.by_term(each).sum(axis=0) - source for each in moved])
    weighted = np.linalg.solve(assumed, slopes.T).T
    information = weighted @ slopes.T + np.diag(restraints)
    scale = np.maximum(np.sqrt(np.diag(information)), 1e-150)[:, None]
    influence = np.linalg.pinv(information / scale / scale.T) @ (weighted / scale) / scale
    centre, *others = (_quantities(predictor, derivations, each) for each in (best, *moved))
    for name, value in centre.items():
        changes = np.array([each[name] - value for each in others])
        found[name] = spread(changes @ influence, assumed)
    return found


def _widened(estimate: Estimate, kind: str, spread: Spread | None, sigma: float) -> Estimate:
    """Add the interval of the kind `scatter`, from that of another `kind` at `sigma` errors."""
    best = estimate.value
    if best is None or kind not in estimate.intervals:
        return estimate
    ends = np.array(estimate.intervals[kind], float)  # an end that JSON lacks is NaN
    if spread is not None and spread.stretch > 1:
        in_logarithm = estimate.range is None and best > 0
        with np.errstate(divide="ignore", over="ignore"):
            sides = np.abs(np.log(ends / best) if in_logarithm else ends - best)
            # A standard error can be far too large where only the ranges limit a fit.
            error = min(sigma * spread.error / (best if in_logarithm else 1.0), np.nanmax(sides))
            steps = np.hypot(sides, error * math.sqrt(spread.stretch**2 - 1)) * [-1, 1]
            ends = best * np.exp(steps) if in_logarithm else best + steps
        ends = np.clip(ends, *(estimate.range or (0.0, math.inf)))
    return replace(estimate, intervals={**estimate.intervals, SCATTER: (ends[0], ends[1])})


def with_scatter(result: Result, found: Mapping[str, Spread], kind: str) -> Result:
    """Give each estimate its scatter interval. A fitted one widens its interval of this `kind`."""
    sigma, several = float(ndtri((1 + result.settings["level"]) / 2)), len(result.terms) > 1

    def fitted(name: str, estimate: Estimate) -> Estimate:
        return _widened(estimate, kind, found.get(name), sigma)

    def of_term(number: int, term: FittedTerm) -> FittedTerm:
        ending = str(number) * several
        amounts: dict[str, Any] = {
            name: term[name] and fitted(name + ending, term[name]) for name in _TERM_AMOUNTS
        }
        return FittedTerm(**term | amounts)

    def from_counts(estimate: Estimate) -> Estimate:
        net, counts = found[NET_COUNTS], result.photometry[NET_COUNTS].value
        error = net.error * (estimate.value or 0.0) / counts if counts else 0.0
        return _widened(estimate, FROM_COUNTS, replace(net, error=error), sigma)

    assumed = result.assumed_spectrum
    if assumed is not None:
        amounts: Any = {name: from_counts(it) for name, it in assumed.amounts.items()}
        assumed = AssumedSpectrum(**assumed | {"amounts": amounts})
    return replace(
        result,
        parameters={name: fitted(name, it) for name, it in result.parameters.items()},
        flux=fitted("flux", result.flux),
        unabsorbed_flux=fitted("unabsorbed_flux", result.unabsorbed_flux),
        luminosity=result.luminosity and fitted("luminosity", result.luminosity),
        derived={name: fitted(name, it) for name, it in result.derived.items()},
        terms=tuple(of_term(*each) for each in enumerate(result.terms, 1)),
        assumed_spectrum=assumed,
    )
