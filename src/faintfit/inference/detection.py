"""Whether there is a source at all, and how bright an unseen one could be."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from faintfit.engines.quantities import per_count
from faintfit.errors import InputError
from faintfit.forward.folding import Folding
from faintfit.models.flux import Fluxes
from faintfit.models.model import Model
from faintfit.stats.counting import significance, upper_limit

# Below this significance an excess gets a warning and upper limits.
SECURE_SIGMA = 3.0
_TYPICAL = {"kT": 1.0, "gamma": 2.0, "nH": 0.1}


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


def excess_significance(folding: Folding) -> dict[str, float] | None:
    """None unless every spectrum has a background, since any count would then seem certain."""
    if any(selection.observation.background is None for selection in folding.selections):
        return None
    counts, mean = int(folding.counts.sum()), float(folding.background.sum())
    p_value, sigma = significance(counts, mean, background_scale(folding))
    return {"sigma": sigma, "p_value": p_value}


def assumed_shape(model: Model, assume: Mapping[str, float] | None) -> dict[str, float]:
    """The spectrum for upper limits: as given, else fixed, else typical."""
    names, shape = (model.shape_name, "nH"), {}
    for name in assume or {}:
        if name not in names:
            raise InputError(f"assume: {name!r} is no parameter. Use {' or '.join(names)}.")
    for name in names:
        low, high = model.bounds(name)
        typical = min(max(_TYPICAL.get(name, (low + high) / 2), low), high)
        shape[name] = float((assume or {}).get(name, typical))
        if not low <= shape[name] <= high:
            raise InputError(
                f"assume: {name}={shape[name]:g} is out of range. Keep within {low:g}–{high:g}."
            )
    return shape


def upper_limits(
    folding: Folding, fluxes: Fluxes, shape: dict[str, float], level: float, area: float | None
) -> dict[str, Any]:
    """Limits on the amplitudes for one spectral `shape`; `area` is 4πd²."""
    counts, mean = int(folding.counts.sum()), float(folding.background.sum())
    n_src = upper_limit(counts, mean, background_scale(folding), level)
    value, column = shape.values()
    total = folding.predict_at(value, column).sum()
    if not total > 0:
        raise folding.blind()
    factors = per_count(fluxes, np.array([value]), np.array([column]), np.array([[total]]))
    limits = {name: n_src * factor.item() for name, factor in factors.items()}
    luminosity = area and area * limits["unabsorbed_flux"]
    return {"level": level, "assumed": shape, **limits, "luminosity": luminosity}
