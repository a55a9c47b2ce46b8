"""Compare the sources' images with the PSF, and follow them where they differ."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import chdtrc

from faintfit.arrays import Floats, Ints
from faintfit.data.events.field.climbing import climb, overlapping
from faintfit.data.events.field.model import FieldModel, Light
from faintfit.data.events.field.psf import EVERY_BAND
from faintfit.data.events.field.shape import CORE_RINGS, RING_EDGES, Shape
from faintfit.data.pile_up import pile_up_in_events

MISFIT_CHANCE = 0.001
_TOLERANCE = 0.12  # by which a true PSF may differ from ours in any ring
_BROAD = 1.25
_FACTORS = np.linspace(-5, 5, 201)  # logarithms
_WIDTHS = np.linspace(-0.7, 0.7, 15)  # likewise
_WIDTH_PRIOR, _WIDTH_SCATTER = 0.15, 0.05  # of a camera's ln(width), and of a source's about that
_OUTLIER = 4.0  # the most that one source, which may be no point, counts against a width
_CALIBRATORS, _FEWEST_COUNTS = 30, 10
_FEWEST_CALIBRATORS, _RING_PRIOR, _PROFILE_GAIN = 3, 0.3, 10.0  # for a PSF's profile
_AIM_PRIOR = 2.0  # arcseconds
_AIM_GAIN = 3.0  # in log likelihood, from which a view's aim is corrected


@dataclass(frozen=True, eq=False)
class _Photons:
    """Those near a source in one view. `rest` is the density of everything else at each."""

    dx: Floats
    dy: Floats
    band: Ints
    rest: Floats

    @classmethod
    def near(cls, model: FieldModel, light: Light, view: int) -> "_Photons":
        photons, members = model.views[view].photons, light.stamps[view].members
        rest = model.unlit[view][members] + model.others(view, members, [light])
        return cls(
            photons.x[members] - light.x, photons.y[members] - light.y, photons.band[members], rest
        )

    def ratios(self, shape: Shape, amounts: Floats) -> Floats:
        return np.asarray(
            amounts[self.band] * shape.density(self.dx, self.dy, self.band) / self.rest
        )

    def rings(self, shape: Shape) -> Ints:
        return np.searchsorted(shape.half_radius * RING_EDGES[:-1], np.hypot(self.dx, self.dy))


def _ring_totals(model: FieldModel, light: Light, view: int, shape: Shape) -> Floats:
    """Return the counts that a source with this shape has in each ring."""
    nodes = model.nodes(light, view, light.stamps[view].rings)
    counts = light.amounts[view] @ shape.density(nodes.dx, nodes.dy, EVERY_BAND) * nodes.areas
    return np.bincount(nodes.ring, counts, len(RING_EDGES)).astype(float)


def _ring_scores(
    model: FieldModel, light: Light, shapes: Mapping[int, Shape]
) -> tuple[Floats, Floats]:
    """Return each ring's log likelihood for each of the `_FACTORS`, and its counts for none.

    `shapes` has the source's shape in the views that are to count.
    """
    scores, totals = np.zeros((len(RING_EDGES), len(_FACTORS))), np.zeros(len(RING_EDGES))
    for view, shape in shapes.items():
        amounts, photons = light.amounts[view], _Photons.near(model, light, view)
        # Photons whose ratios agree to 1% count as one, which bounds the work for a bright source.
        steps = np.rint(100 * np.log(photons.ratios(shape, amounts).clip(1e-8, 1e12))).astype(int)
        codes, counts = np.unique(
            steps * len(RING_EDGES) + photons.rings(shape), return_counts=True
        )
        steps, ring = np.divmod(codes, len(RING_EDGES))
        gains = np.log1p(np.exp(steps[:, None] / 100 + _FACTORS))
        scores += (counts * (ring == np.arange(len(RING_EDGES))[:, None])) @ gains
        totals += _ring_totals(model, light, view, shape)
    return scores - totals[:, None] * np.exp(_FACTORS), totals


@dataclass(frozen=True)
class RadialTest:
    """How a source's light is spread over its inner rings, beside the PSF's.

    Attributes:
        p_value: the chance of so great a difference, if the PSF is good to 12% in each ring.
        gain: the log likelihood that a free profile gains.
        size: the radius that holds half of the light in those rings, over the PSF's.
        core: the share of that light within the PSF's half-light radius, over the PSF's.
    """

    p_value: float
    gain: float
    size: float
    core: float = 1.0

    @property
    def fails(self) -> bool:
        return self.p_value < MISFIT_CHANCE

    @property
    def is_broad(self) -> bool:
        return self.fails and self.size > _BROAD


def _median_radius(counts: Floats) -> float:
    running = np.append(0.0, np.cumsum(counts))
    return float(np.interp(running[-1] / 2, running, np.append(0.0, RING_EDGES[: len(counts)])))


def radial_test(model: FieldModel, light: Light) -> RadialTest:
    shapes = {view: model.point_shape(light, view) for view in range(len(model.views))}
    scores, totals = (each[:CORE_RINGS] for each in _ring_scores(model, light, shapes))
    if totals.sum() < 1:
        return RadialTest(1.0, 0.0, 1.0)
    best = scores.max(axis=1).sum()
    penalties = ((_FACTORS[:, None] - _FACTORS) / _TOLERANCE) ** 2 / 2
    tolerated = (scores[:, None] - penalties).max(axis=2).sum(axis=0).max()
    seen = totals * np.exp(_FACTORS[scores.argmax(axis=1)])
    return RadialTest(
        float(chdtrc(CORE_RINGS - 1, max(2 * (best - tolerated), 0.0))),
        float(best - scores.sum(axis=0).max()),
        _median_radius(seen) / _median_radius(totals),
        float(seen[:2].sum() / seen.sum() * totals.sum() / (totals[:2].sum() + 1e-30)),
    )


def long_axis(model: FieldModel, light: Light) -> complex:
    """Return the direction in which a source is drawn out, with that's σ for its length."""
    terms = []
    for view, amounts in enumerate(light.amounts):
        photons, shape = _Photons.near(model, light, view), model.point_shape(light, view)
        offsets = (photons.dx + 1j * photons.dy) / (1.5 * shape.half_radius)
        ratios = photons.ratios(shape, amounts)
        terms.append(ratios / (1 + ratios) * offsets**2 / (1 + abs(offsets) ** 2) ** 2)
    moments = np.concatenate(terms)
    sigma = abs(moments.sum()) / math.sqrt(np.sum(abs(moments) ** 2) / 2 + 1e-30)
    return complex(sigma * np.exp(0.5j * np.angle(moments.sum())))


def recentre(model: FieldModel, light: Light) -> None:
    """Move a source to the middle of its light, which a ring or a plateau hides from a climb."""
    reach = RING_EDGES[CORE_RINGS - 1] * model.half_radius(light)
    for _ in range(5):
        photons, unlit = _Photons.near(model, light, 0), model.unlit[0][light.stamps[0].members]
        # The photons of other sources count for little.
        weights = (np.hypot(photons.dx, photons.dy) < reach) * unlit / photons.rest
        light.x += float(photons.dx @ weights / (weights.sum() + 1))
        light.y += float(photons.dy @ weights / (weights.sum() + 1))
        light.anchor = light.x, light.y
        model.update(light)


def _better_rings(rings: Floats, scores: Floats, freedom: float) -> Floats:
    # Further out, light that the PSF lacks is left to the background.
    freedoms = np.where(np.arange(len(RING_EDGES)) <= CORE_RINGS, freedom, _TOLERANCE)
    priors = ((rings[:, None] + _FACTORS) / freedoms[:, None]) ** 2 / 2
    return np.asarray(rings + _FACTORS[(scores - priors).argmax(axis=1)])


def follow_profile(model: FieldModel, light: Light, freedom: float) -> None:
    """Give a source its own profile, with this prior σ on the logarithm of each ring's factor."""
    for _ in range(3):
        rings = np.zeros(len(RING_EDGES)) if light.rings is None else light.rings
        shapes = {view: model.shape(light, view) for view in range(len(model.views))}
        rings = _better_rings(rings, _ring_scores(model, light, shapes)[0], freedom)
        light.rings = model.point_shape(light, 0).normalised(rings)
        light.amounts = light.amounts * math.exp(rings[0] - light.rings[0])
        model.update(light)
        climb(model, overlapping(model, light))


def _is_piled_up(model: FieldModel, light: Light, index: int) -> bool:
    view = model.views[index]
    near = view.photons.near(light.x, light.y, 4 * model.shape(light, index).half_radius)
    rows, seconds = view.extractor.timeline.select(view.photons.rows[near])
    return bool(seconds and pile_up_in_events("", view.table, rows, seconds))


def _width_scores(model: FieldModel, light: Light, view: int) -> Floats:
    """Return a source's log likelihood for each of the `_WIDTHS`, with its counts free."""
    photons, now, scores = _Photons.near(model, light, view), model.point_shape(light, view), []
    is_inner = photons.rings(now) < CORE_RINGS - 1
    for width in np.exp(_WIDTHS):
        shape, factor = replace(now, width=width), 1.0
        ratios = photons.ratios(shape, light.amounts[view])[is_inner]
        total = _ring_totals(model, light, view, shape)[: CORE_RINGS - 1].sum() + 1e-9
        for _ in range(8):
            factor *= np.sum(ratios / (1 + factor * ratios)) / total
        scores.append(np.log1p(factor * ratios).sum() - factor * total)
    return np.array(scores)


def _calibrators(model: FieldModel, view: int) -> list[Light]:
    """Choose the brightest sources that stand alone and are not piled up."""
    chosen: list[Light] = []
    for light in sorted(model.lights, key=lambda each: -each.amounts[view].sum()):
        if len(chosen) == _CALIBRATORS or light.amounts[view].sum() < _FEWEST_COUNTS:
            break
        if len(overlapping(model, light)) == 1 and not _is_piled_up(model, light, view):
            chosen.append(light)
    return chosen


def refine_widths(model: FieldModel) -> None:
    """Stretch each built-in PSF to fit the field's own sources."""
    fine = np.linspace(_WIDTHS[0], _WIDTHS[-1], 281)
    scatter = ((fine[:, None] - fine) / _WIDTH_SCATTER) ** 2 / 2
    for index, view in enumerate(model.views):
        total = -((fine / _WIDTH_PRIOR) ** 2) / 2
        for light in _calibrators(model, index) if view.psf.is_refined else ():
            scores = CubicSpline(_WIDTHS, _width_scores(model, light, index))(fine)
            total += np.logaddexp((scores - scatter).max(axis=1) - scores.max(), -_OUTLIER)
        model.widths[index] = math.exp(round(fine[total.argmax()], 3))
    for light in model.lights:
        model.update(light)


def refine_rings(model: FieldModel) -> None:
    """Change the profile of a built-in PSF, if several of the field's sources ask for it."""
    for index, view in enumerate(model.views):
        lights = [it for it in _calibrators(model, index) if not radial_test(model, it).is_broad]
        rings: Floats = np.zeros(len(RING_EDGES))
        for step in range(3 if view.psf.is_refined and len(lights) >= _FEWEST_CALIBRATORS else 0):
            each = (
                _ring_scores(model, it, {index: model.point_shape(it, index)})[0] for it in lights
            )
            scores = np.sum(list(each), axis=0)
            core = scores[:CORE_RINGS]
            if not step and core.max(axis=1).sum() - core.sum(axis=0).max() < _PROFILE_GAIN:
                break
            plain = Shape(lights[0].spreads[index], model.widths[index])
            model.rings[index] = rings = plain.normalised(_better_rings(rings, scores, _RING_PRIOR))
            for light in model.lights:
                model.update(light)


def _own_offset(model: FieldModel, light: Light, view: int) -> tuple[Floats, float]:
    """Return where one view alone puts a source, from its fitted place, and that's variance."""
    photons, shape, offset = (
        _Photons.near(model, light, view),
        model.shape(light, view),
        np.zeros(2),
    )
    places = np.array([photons.dx, photons.dy])
    for _ in range(20):
        moved = replace(photons, dx=photons.dx - offset[0], dy=photons.dy - offset[1])
        ratios = moved.ratios(shape, light.amounts[view])
        weights = ratios / (1 + ratios) / (1 + (moved.dx**2 + moved.dy**2) / shape.half_radius**2)
        offset = places @ weights / (weights.sum() + 1e-9)
    spread = np.sum((weights * np.hypot(moved.dx, moved.dy)) ** 2) + shape.half_radius**2
    # Each step falls short of the maximum by about half, which makes the error twice as large.
    return offset, float(2 * spread / (weights.sum() + 1e-9) ** 2)


def align_views(model: FieldModel) -> None:
    """Move each later view onto the first, if the sources that they share show an offset."""
    for view in range(1, len(model.views)):
        pull, stiffness = np.zeros(2), 1 / _AIM_PRIOR**2
        for light in _calibrators(model, view):
            (first, ours), (later, theirs) = (_own_offset(model, light, it) for it in (0, view))
            pull += (first - later) / (ours + theirs)
            stiffness += 1 / (ours + theirs)
        if pull @ pull / stiffness / 2 > _AIM_GAIN:
            model.shift_view(view, *(pull / stiffness))
