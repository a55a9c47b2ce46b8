"""Whether there is a source at all, and how bright an unseen one could be."""

from collections.abc import Mapping

import numpy as np

from faintfit.data.background_error import background_scale, background_systematic
from faintfit.engines.settings import Settings
from faintfit.errors import InputError
from faintfit.forward.folding import Folding
from faintfit.forward.zoned_excess import zone_counts
from faintfit.models.derived import Derivations
from faintfit.models.flux import Fluxes, luminosity_factor
from faintfit.models.model import Model
from faintfit.models.parameter_set import ParameterSet
from faintfit.results.records import Significance, UpperLimits
from faintfit.stats.counting import significance, upper_limit
from faintfit.stats.net_counts import BandCounts, net_limit

# Below this significance an excess gets a warning and upper limits.
SECURE_SIGMA = 3.0
_BEYOND_ZONED_TEST = 8.0  # σ, from which that test gives only a lower limit


def excess_significance(folding: Folding) -> Significance | None:
    """The total's significance; None if a spectrum lacks a background, as any count seems sure.

    That of a burst takes its place, if the folding has one, and else that of the zones.
    """
    if folding.burst_significance is not None:
        return folding.burst_significance
    if any(selection.observation.background is None for selection in folding.selections):
        return None
    counts, mean = int(folding.counts.sum()), float(folding.background.sum())
    scale, systematic = (
        background_scale(folding.selections),
        background_systematic(folding.selections),
    )
    p_value, sigma = significance(counts, mean, scale, systematic)
    zoned = folding.zoned_significance
    if zoned is None or _BEYOND_ZONED_TEST < zoned.sigma < sigma:
        return Significance(sigma=sigma, p_value=p_value)
    return zoned


def _prior_medians(parameters: ParameterSet, settings: Settings) -> dict[str, float]:
    named = {str(name).lower() for name in settings.priors or {}}
    priors = settings.priors_of(parameters) if named else {}
    medians = {
        name: float(it.quantile(0.5)) for name, it in priors.items() if name.lower() in named
    }
    for name, median in settings.population.medians.items() if settings.population else ():
        medians[name] = float(np.clip(median, *parameters.all[name].bounds))
    return medians


def assumed_shape(model: Model, parameters: ParameterSet, settings: Settings) -> dict[str, float]:
    """The spectrum for limits: as given, else fixed, else a given prior's median, else typical."""
    assume, medians = settings.assume or {}, _prior_medians(parameters, settings)
    names = [
        name
        for name in model.reported(parameters)
        if name not in parameters.norms and name not in parameters.ties
    ]
    for name in assume:
        if name not in names:
            raise InputError(f"assume: {name!r} is no parameter. Use {' or '.join(names)}.")
    shape = {}
    for name in names:
        (low, high), typical = parameters.all[name].bounds, parameters.all[name].typical
        typical = (low + high) / 2 if typical is None else min(max(typical, low), high)
        shape[name] = float(assume.get(name, medians.get(name, typical)))
        if not low <= shape[name] <= high:
            raise InputError(
                f"assume: {name}={shape[name]:g} is out of range. Keep within {low:g}–{high:g}."
            )
    return shape


def amounts_per_count(
    folding: Folding, fluxes: Fluxes, shape: Mapping[str, float], distance: float | None
) -> dict[str, float]:
    """Each amount for one source count of this `shape`, with equal counts in each untied term."""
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
    norms /= norms @ totals
    flux, unabsorbed = norms @ np.array([fluxes.of(term, values) for term in terms])[..., 0]
    found = {"flux": flux, "unabsorbed_flux": unabsorbed}
    if area := luminosity_factor(distance, folding.model.redshift_among(values)):
        found["luminosity"] = area * unabsorbed
    found |= {term.norm: norm for term, norm in zip(terms, norms, strict=True)}
    for extra in fluxes.extras:
        own = terms if extra.term is None else [extra.term]
        found[extra.name] = sum(found[it.norm] * extra.of(it, values).item() for it in own)
    return {name: float(value) for name, value in found.items()}


def upper_limits(
    folding: Folding,
    derivations: Derivations,
    shape: dict[str, float],
    level: float,
    distance: float | None,
) -> UpperLimits:
    """Limits on the amounts, for one spectral `shape`."""
    counts, mean = int(folding.counts.sum()), float(folding.background.sum())
    scale, systematic = (
        background_scale(folding.selections),
        background_systematic(folding.selections),
    )
    if zones := zone_counts(folding.selections):
        n_src = net_limit(BandCounts(counts, mean, scale, zones), systematic, level)
    else:
        n_src = upper_limit(counts, mean, scale, level, systematic)
    per_count = amounts_per_count(folding, derivations.fluxes, shape, distance)
    amounts = {name: n_src * value for name, value in per_count.items()}
    return UpperLimits(
        level=level,
        assumed=shape,
        n_src=n_src,
        norm=amounts.get("norm"),
        flux=amounts["flux"],
        unabsorbed_flux=amounts["unabsorbed_flux"],
        luminosity=amounts.get("luminosity"),
        # A free redshift that is assumed to be 0 gives no distance.
        derived={name: it for name, it in derivations.values(amounts).items() if it > 0},
    )
