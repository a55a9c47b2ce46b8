"""Whether there is a source at all, and how bright an unseen one could be."""

from collections.abc import Mapping

import numpy as np

from faintfit.errors import InputError
from faintfit.forward.folding import Folding
from faintfit.models.flux import Fluxes, luminosity_factor
from faintfit.models.model import Model
from faintfit.models.parameter_set import ParameterSet
from faintfit.results.records import Significance, UpperLimits
from faintfit.stats.counting import significance, upper_limit

# Below this significance an excess gets a warning and upper limits.
SECURE_SIGMA = 3.0


def background_scale(folding: Folding) -> float:
    """The scale of one measured background with the same mean and variance as the total.

    It is 0 if the background is known. Each region is credited with one more count than it
    holds, so that one which happens to be empty still shows how little it says.
    """
    mean, variance = float(folding.background.sum()), 0.0
    for selection in folding.selections:
        scale = selection.background_scale
        variance += float(scale @ selection.background + scale.mean() ** 2)
        mean += float(scale.mean())
    return variance / mean if variance else 0.0


def background_systematic(folding: Folding) -> float:
    """The log-normal width of the total background, to which each spectrum's adds independently."""
    widths = np.array([selection.systematic for selection in folding.selections])
    totals = np.array([selection.background.sum() for selection in folding.selections])
    if not totals.any():
        return float(widths.max())
    return float(np.linalg.norm(widths * totals / totals.sum()))


def excess_significance(folding: Folding) -> Significance | None:
    """None unless every spectrum has a background, since any count would then seem certain."""
    if any(selection.observation.background is None for selection in folding.selections):
        return None
    counts, mean = int(folding.counts.sum()), float(folding.background.sum())
    scale, systematic = background_scale(folding), background_systematic(folding)
    p_value, sigma = significance(counts, mean, scale, systematic)
    return Significance(sigma=sigma, p_value=p_value)


def assumed_shape(
    model: Model, parameters: ParameterSet, assume: Mapping[str, float] | None
) -> dict[str, float]:
    """The spectrum for upper limits: as given, else fixed, else typical."""
    names = [
        name
        for name in model.reported(parameters)
        if name not in parameters.norms and name not in parameters.ties
    ]
    for name in assume or {}:
        if name not in names:
            raise InputError(f"assume: {name!r} is no parameter. Use {' or '.join(names)}.")
    shape = {}
    for name in names:
        (low, high), typical = parameters.all[name].bounds, parameters.all[name].typical
        typical = (low + high) / 2 if typical is None else min(max(typical, low), high)
        shape[name] = float((assume or {}).get(name, typical))
        if not low <= shape[name] <= high:
            raise InputError(
                f"assume: {name}={shape[name]:g} is out of range. Keep within {low:g}–{high:g}."
            )
    return shape


def upper_limits(
    folding: Folding, fluxes: Fluxes, shape: dict[str, float], level: float, distance: float | None
) -> UpperLimits:
    """Limits on the amplitudes for one spectral `shape`, with equal counts in each untied term."""
    counts, mean = int(folding.counts.sum()), float(folding.background.sum())
    scale, systematic = background_scale(folding), background_systematic(folding)
    n_src = upper_limit(counts, mean, scale, level, systematic)
    parameters, terms = folding.parameters, folding.model.terms
    values = parameters.completed(shape)
    ties = [parameters.tie_of(term.norm) for term in terms]
    norms = np.array([tie.factor for tie in ties])
    totals = folding.predict(values).sum(axis=1)
    together = np.array([[tie.leader == other.leader for other in ties] for tie in ties])
    shared = together @ (norms * totals)
    if not shared.any():
        raise folding.blind()
    # A term that is all but invisible, such as a line outside the band, is left out.
    norms = np.divide(norms, shared, out=np.zeros(len(terms)), where=shared > 1e-12 * shared.max())
    norms *= n_src / (norms @ totals)
    flux, unabsorbed = norms @ np.array([fluxes.of(term, values) for term in terms])[..., 0]
    area = luminosity_factor(distance, folding.model.redshift_among(values))
    return UpperLimits(
        level=level,
        assumed=shape,
        n_src=n_src,
        norm=norms[0] if len(terms) == 1 else None,
        flux=flux,
        unabsorbed_flux=unabsorbed,
        luminosity=area and area * unabsorbed,
    )
