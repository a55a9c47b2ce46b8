"""Find the sources of a field one by one, each on the model of all that were found before.

The image is fitted in a few bands, with no model of any spectrum. Each new source is fitted with
those that it overlaps, and tried as two if it is drawn out. It is kept if its likelihood ratio,
averaged over a usual, a hard and a soft spectrum, and lowered by what an error in the light beneath
could explain, passes the threshold. That follows from the peaks of noise smoothed with the PSF.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp

from faintfit.arrays import Floats
from faintfit.data.events.field.climbing import climb, climb_all, overlapping
from faintfit.data.events.field.exposure import sample_places
from faintfit.data.events.field.model import TRIAL_WEIGHTS, FieldModel, Light
from faintfit.data.events.field.profiles import (
    align_views,
    follow_profile,
    long_axis,
    radial_test,
    recentre,
    refine_rings,
    refine_widths,
)
from faintfit.data.events.field.psf import EVERY_BAND, USUAL_BAND
from faintfit.data.events.field.screening import peaks
from faintfit.data.events.field.shape import CORE_RINGS, RING_EDGES, Nodes

LEAST_THRESHOLD = 16.0  # in 2ΔL, however small the field
_OBVIOUS = 60.0
_SCREEN = 0.5  # of the threshold. A peak gains the rest when its position is fitted.
_MODEL_ERROR = 0.12  # of a neighbour's light, a streak or a hump of the background
_DRAWN_OUT = 3.5  # σ
_SPLIT_GAIN = 0.01  # in log likelihood for each count, which a PSF that is not quite round may give
_MOST_ROUNDS = 8
_BRIGHT = 500  # counts, from which a source's own profile is better than the PSF
_CORELESS = 0.25  # of the PSF's core. A blend of three sources has more.
_LOOSE, _TIGHT = 1.5, 0.3  # the freedom of a profile that is not the PSF's, and of one that is


def _beams(model: FieldModel) -> float:
    """Return the factor in the Euler characteristic of noise that is smoothed with the PSF."""
    view, roughness = model.views[0], []
    for x, y in zip(*sample_places(view.bounds), strict=True):
        shape = model.shape(model.new_light(x, y), 0)
        nodes = Nodes.around(shape.half_radius, CORE_RINGS)
        here, beside = (shape.density(nodes.dx + it, nodes.dy, USUAL_BAND) for it in (0, 1e-4))
        roughness.append(((beside - here) / 1e-4) ** 2 @ nodes.areas / (here**2 @ nodes.areas))
    x_from, x_to, y_from, y_to = view.bounds
    x, y = np.meshgrid(np.linspace(x_from, x_to, 100), np.linspace(y_from, y_to, 100))
    exposed = np.mean(view.exposure(x, y) > 0) * (x_to - x_from) * (y_to - y_from)
    return float(exposed * np.mean(roughness) / (2 * math.pi) ** 1.5)


def _peaks_of_noise(gain: float, beams: float) -> float:
    return beams * math.sqrt(gain) * math.exp(-gain / 2)


def false_sources_above(model: FieldModel, threshold: float) -> float:
    return _peaks_of_noise(threshold, _beams(model))


def threshold_for(model: FieldModel, false_sources: float) -> float:
    """Return the 2ΔL that so many peaks of the noise are expected to pass."""
    beams = _beams(model)
    if _peaks_of_noise(LEAST_THRESHOLD, beams) <= false_sources:
        return LEAST_THRESHOLD
    return float(
        brentq(lambda it: _peaks_of_noise(it, beams) - false_sources, LEAST_THRESHOLD, 1600)
    )


def _best_amount(ratios: Floats, total: float) -> float:
    amount = 0.0
    for _ in range(30 if ratios.sum() > total > 0 else 0):
        shares = ratios / (1 + amount * ratios)
        step = shares.sum() * (shares.sum() / total - 1) / (shares @ shares)
        amount += step
        if abs(step) < 1e-3 * amount:
            break
    return amount


def evidence(model: FieldModel, light: Light) -> tuple[float, Floats]:
    """Return 2ΔL for a round point source in this one's place, and its likeliest amounts.

    The likelihood is the mean over a usual, a hard and a soft spectrum. It is lowered by as much
    as an error in the light beneath the source could explain.
    """
    parts, totals = [], np.zeros(model.typical.shape)
    for index, view in enumerate(model.views):
        stamp = light.stamps[index] if light.stamps else model.stamp(light, index)
        members, shape = stamp.members, replace(model.point_shape(light, index), ellipse=(0.0, 0.0))
        band, others = view.photons.band[members], model.others(index, members, [light])
        offsets = view.photons.x[members] - light.x, view.photons.y[members] - light.y
        rest = others + model.unlit[index][members]
        ratios = model.trial_spectra[:, index, band] * shape.density(*offsets, band) / rest
        parts.append(np.vstack([ratios, (1 - model.diffuse[index].means[band] / rest).clip(0)]))
        nodes = model.nodes(light, index, stamp.rings)
        totals[index] = shape.density(nodes.dx, nodes.dy, EVERY_BAND) @ nodes.areas
    *each_spectrum, doubtful = np.hstack(parts)
    gains, amounts = [], []
    for spectrum, ratios in zip(model.trial_spectra, each_spectrum, strict=True):
        total = float(np.sum(spectrum * totals))
        amount = _best_amount(ratios, total)
        shares = amount * ratios / (1 + amount * ratios)
        error = _MODEL_ERROR * (shares * (1 - shares)) @ doubtful
        gain = np.log1p(amount * ratios).sum() - amount * total
        gains.append(gain / (1 + error**2 / (shares @ shares + 1e-300)))
        amounts.append(amount * spectrum)
    return float(2 * logsumexp(gains, b=TRIAL_WEIGHTS)), amounts[int(np.argmax(gains))]


def _restore(model: FieldModel, lights: Sequence[Light], saved: Sequence[Light]) -> None:
    for light, before in zip(lights, saved, strict=True):
        vars(light).update(vars(before), stamps=light.stamps)
        model.update(light)


def _misfit_beneath(model: FieldModel, light: Light, gain: float) -> Light | None:
    """Return a source whose own profile would gain more than this new source does."""
    half = model.half_radius(light)
    for other in model.near(light.x, light.y, RING_EDGES[CORE_RINGS - 1] * half):
        if other.rings is None and (test := radial_test(model, other)).fails and test.gain > gain:
            return other
    return None


def _try(model: FieldModel, x: float, y: float, threshold: float) -> bool:
    """Add a source near this place if the photons need it. Returns whether the model changed."""
    light = model.new_light(x, y)
    found, amounts = evidence(model, light)
    near = model.near(x, y, RING_EDGES[CORE_RINGS - 1] * model.half_radius(light))
    if found < _SCREEN * threshold or any(each.is_coreless for each in near):
        return False
    group = overlapping(model, light)
    before, saved = climb(model, group), list(map(copy.copy, group))
    light.amounts = amounts
    model.update(light)
    gain = climb(model, [*group, light]) - before
    is_real = min(evidence(model, light)[0], 2 * gain) >= threshold
    if is_real and not near:
        return True
    fitted = list(map(copy.copy, group))
    model.remove(light)
    _restore(model, group, saved)
    if other := _misfit_beneath(model, light, gain):
        follow_profile(model, other, _LOOSE)
        return True
    if is_real:
        _restore(model, group, fitted)
        model.update(light)
    return is_real


def _try_split(model: FieldModel, light: Light, threshold: float) -> None:
    """Put two sources in the place of one, if that explains its photons far better than a profile
    of its own would. A blend of equals leaves no peak that would show the second."""
    axis, half = long_axis(model, light), model.half_radius(light)
    if light.is_coreless or abs(axis) < _DRAWN_OUT:
        return
    group = overlapping(model, light)
    before, saved = climb(model, group), list(map(copy.copy, group))
    needed = max(threshold / 2, _SPLIT_GAIN * light.counts)
    needed += radial_test(model, light).gain if light.rings is None else 0.0
    step = 0.7 * half * axis / abs(axis)
    twin = model.new_light(light.x - step.real, light.y - step.imag)
    light.x, light.y, light.rings = light.x + step.real, light.y + step.imag, None
    light.amounts = twin.amounts = light.amounts / 2
    light.ellipse = twin.ellipse
    for each in (light, twin):
        model.update(each)
    gain = climb(model, [*group, twin]) - before
    if gain < needed or min(evidence(model, each)[0] for each in (light, twin)) < threshold:
        model.remove(twin)
        _restore(model, group, saved)


def _split_blends(model: FieldModel, threshold: float) -> None:
    for light in sorted(model.lights, key=lambda each: -each.counts):
        _try_split(model, light, threshold)


def add_obvious(model: FieldModel) -> None:
    """Add the clearest peaks, which are needed before the PSF and the background can be known."""
    for x, y, _ in peaks(model, _OBVIOUS):
        light = model.new_light(x, y)
        found, amounts = evidence(model, light)
        if found > _OBVIOUS and not model.near(x, y, 10 * model.half_radius(light)):
            light.amounts = amounts
            model.update(light)
            climb(model, [light])
            if light.counts > _BRIGHT and radial_test(model, light).core < _CORELESS:
                light.is_coreless = True
                recentre(model, light)
                follow_profile(model, light, _LOOSE)


def _settle(model: FieldModel) -> None:
    model.fit_backgrounds()
    climb_all(model)


def _search(model: FieldModel, threshold: float, rounds: int = _MOST_ROUNDS) -> None:
    tried: dict[tuple[float, float], float] = {}
    for _ in range(rounds):
        changed = False
        for x, y, gain in peaks(model, _SCREEN * threshold):
            if gain > 1.1 * tried.get((x, y), 0.0):
                tried[x, y] = gain
                changed |= _try(model, x, y, threshold)
        if not changed:
            return
        _settle(model)


def _drop_needless(model: FieldModel, threshold: float) -> int:
    """Remove the sources that later ones or a better background have explained, and count them."""
    before = len(model.lights)
    for light in sorted(model.lights, key=lambda each: each.counts):
        near = model.near(light.x, light.y, RING_EDGES[CORE_RINGS - 1] * model.half_radius(light))
        # A broad patch beside a brighter source is a flaw in the model of that one.
        is_beside = any(each.counts > light.counts for each in near)
        if evidence(model, light)[0] < threshold or (
            is_beside and radial_test(model, light).is_broad
        ):
            model.remove(light)
            climb(model, overlapping(model, light))
    return before - len(model.lights)


def follow_profiles(model: FieldModel, least: float = 0.0) -> None:
    """Give its own profile to each source that is bright, or that the PSF does not describe."""
    chosen = (each for each in model.lights if each.counts >= least)
    for light in sorted(chosen, key=lambda each: -each.counts):
        test = radial_test(model, light)
        light.is_broad = test.is_broad
        if test.fails or light.counts > _BRIGHT:
            follow_profile(model, light, _LOOSE if test.fails else _TIGHT)
        elif light.rings is not None:
            light.rings = None
            climb(model, overlapping(model, light))


def find_sources(model: FieldModel, false_sources: float) -> float:
    """Fill an empty model with sources, and refine its PSFs on them. Returns the threshold."""
    add_obvious(model)
    _settle(model)
    align_views(model)
    threshold = threshold_for(model, false_sources)
    # Blends must be split before they are taken for wide sources, or for a wide PSF.
    _search(model, max(threshold, _OBVIOUS), rounds=2)
    _split_blends(model, threshold)
    refine_widths(model)
    for _ in range(2):  # the first background held the bright sources' wings
        follow_profiles(model, _BRIGHT)
        _settle(model)
    threshold = threshold_for(model, false_sources)
    _search(model, threshold)
    _split_blends(model, threshold)
    refine_widths(model)
    refine_rings(model)
    follow_profiles(model)
    _settle(model)
    _search(model, threshold)
    if _drop_needless(model, threshold):
        follow_profiles(model)
        _settle(model)
    return threshold
