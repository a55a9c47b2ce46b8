"""Fluxes for sources that are too faint for a free shape."""

import numpy as np

from faintfit.engines.solution import Solution
from faintfit.errors import InputError
from faintfit.inference.detection import amounts_per_count
from faintfit.inference.photometry import Photometry
from faintfit.models.derived import FLUX_UNIT, Derivations
from faintfit.results.records import AssumedSpectrum
from faintfit.stats.counting import chi2_quantile
from faintfit.stats.residuals import cstat

_UNITS = {"flux": FLUX_UNIT, "unabsorbed_flux": FLUX_UNIT, "luminosity": "erg/s"}
_REJECTING_LEVEL = 0.99


def _is_rejected(solution: Solution, shape: dict[str, float], per_count: dict[str, float]) -> bool:
    """Whether the spectrum fits far worse than the best one, whatever its norm."""
    folding = solution.fitted
    norms = np.array([per_count[term.norm] for term in folding.model.terms])
    shares = norms @ folding.predict(folding.parameters.completed(shape))
    trials = solution.best["n_src"] * np.geomspace(0.2, 2.0, 60)
    seen = np.flatnonzero(folding.counts)
    means = np.maximum(trials[:, None] * shares[seen] + folding.background[seen], 1e-300)
    best = trials[np.argmax(np.log(means) @ folding.counts[seen] - trials * shares.sum())]
    least = cstat(folding.counts, best * shares + folding.background)
    threshold = chi2_quantile(_REJECTING_LEVEL, folding.parameters.free_count - 1)
    return least - cstat(folding.counts, solution.predicted) > threshold


def for_assumed_spectrum(
    solution: Solution, derivations: Derivations, photometry: Photometry, shape: dict[str, float]
) -> AssumedSpectrum | None:
    """The fluxes for this `shape`; None if the fit serves better, being bright or rejecting it.

    The intervals are those of the net counts, and hold only if the spectrum is right.
    """
    folding, settings = solution.folding, solution.settings
    is_held = folding.model.parameters_for_shape.isdisjoint(folding.parameters.searched)
    # One assumed value would hide the width of a prior, or of a redshift and so of a distance.
    has_priors = settings.errors == "posterior" and bool(
        settings.used_priors or settings.population
    )
    is_bright = photometry.signal_to_noise >= settings.assume_below
    if is_held or has_priors or is_bright or folding.model.redshift_is_free or folding.model.vary:
        return None
    if folding.model.has_light_curve:  # the net counts of the whole exposure would waste it
        return None
    try:
        per_count = amounts_per_count(folding, derivations.fluxes, shape, settings.distance)
    except InputError:  # the spectrum gives no counts in the band
        return None
    if _is_rejected(solution, shape, per_count):
        return None
    amounts = {
        name: photometry.net_times(per_count[name], unit)
        for name, unit in _UNITS.items()
        if name in per_count
    }
    for each in derivations.derived:
        if factor := each.factor * per_count[each.leader]:
            unit = derivations.units[each.name]
            amounts[each.name] = photometry.net_times(factor, unit, each.power)
    return AssumedSpectrum(
        assumed=shape, signal_to_noise=photometry.signal_to_noise, amounts=amounts
    )
