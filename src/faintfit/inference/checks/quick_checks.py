"""Quick tests of every fit against its counts. docs/flags.md gives their measured rates.

They take a background as it was counted, not smoothed, so that neither its noise nor a line that
the smoother blurs is taken for a misfit.

- The model: residuals in bins of equal variance, less what the free parameters could absorb, are
  multiplied in pairs, with weights that favour runs of one sign. That is a weighted sum of χ²
  variables, whose tail the saddlepoint method gives. Each spectrum is tested at its own norm.
- The background: every run of bins is tested for a deficit below it, and the least p-value is
  multiplied by the number of runs.
- The band's edges: the chance of no count beyond the outermost. A fit bends away from an empty end,
  so for photons that chance is divided by the likelihood that a fit without the end would gain.
  Where only the background is empty, two stretches on either side of its last count are compared.
- The spectra: the likelihood ratio of one common norm against a norm for each.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from faintfit.arrays import Floats
from faintfit.data.selection import Selection
from faintfit.engines.solution import Solution
from faintfit.forward.folding import Folding
from faintfit.results.records import CheckChances
from faintfit.stats.residuals import (
    misfit_chance,
    normal_tail,
    quantile_edges,
    signed_deviance,
    weighted_chi2_tail,
)
from faintfit.stats.statistics import rebin

_COUNTS_PER_BIN = 3
_MOST_BINS, _MOST_JOINT_BINS = 48, 144
# Residuals add up if they lie within about this share of the counts of one another.
_NEIGHBOURHOOD = 0.1
_BETWEEN_SPECTRA = 0.5  # how much those of two spectra do, beside those of one
_STEP = 0.02  # in an axis's coordinate, for the model's derivatives
_SCAN_BINS = 16
_NEAR_EDGE = 0.3  # share of the energy over which a background falls by no more than...
_STEEPEST_FALL = 3  # ...this factor, unless it was cut
_WORTH_REFITTING = 3.0  # counts expected at an empty end; fewer cannot lead to a flag


@dataclass(frozen=True)
class Deficit:
    """A stretch of one spectrum, in keV, that holds fewer counts than expected."""

    selection: Selection
    low: float
    high: float
    counts: int
    expected: float
    p_value: float  # allows for every stretch that was tried


@dataclass(frozen=True)
class Checks:
    """The outcomes of the quick checks. A p-value is None where there is nothing to test."""

    model: float | None
    spectra: float | None
    backgrounds: tuple[Deficit, ...]  # the worst of each spectrum that has a background
    band_edges: tuple[Deficit, ...]  # the empty ends of each spectrum
    background_edges: tuple[Deficit, ...]  # ends that are empty in its background alone

    def describe(self) -> CheckChances:
        edges = (*self.band_edges, *self.background_edges)
        return CheckChances(
            model=self.model,
            spectra=self.spectra,
            background=min((each.p_value for each in self.backgrounds), default=None),
            band_edges=min((each.p_value for each in edges), default=None),
        )


def _derivatives(solution: Solution) -> list[Floats]:
    """How the source's counts change with each parameter that could move either way."""
    best, folding, parameters = solution.best, solution.folding, solution.folding.parameters
    steps = {}
    for axis in solution.axes:
        if best[axis.name] not in axis.bounds and axis.name not in solution.shapeless:
            place = axis.coordinates(np.array([best[axis.name]]))
            step = _STEP if place[0] + _STEP < axis.knots[-1] else -_STEP
            steps[axis.name] = axis.values(place + step).item()

    def change(names: Iterable[str]) -> Floats:
        moved = parameters.completed({**best, **{name: steps[name] for name in names}})
        return solution.term_sources_at(moved).sum(axis=0) - solution.source

    found, owner = [], np.repeat(np.arange(len(folding.slices)), np.diff(folding.offsets))
    for names in parameters.copies.values():  # one folding serves the values of all spectra
        if moving := [name for name in names if name in steps]:
            together = change(moving)
            found += [together * (owner == names.index(name)) for name in moving]
    own = {name for names in parameters.copies.values() for name in names}
    found += [change([name]) for name in steps if name not in own]
    # The last term's norm needs no direction, as the total has one.
    terms = zip(folding.model.terms, solution.term_sources, strict=True)
    free = [it for term, it in terms if parameters.name_in(term.norm, 0) in parameters.free_norms]
    return found + [counts for counts in free if counts.any()][:-1]


def _at_own_norm(selection: Selection, source: Floats) -> Floats:
    """The source as bright as this spectrum has it, so that only its shape is tested."""
    excess = max(selection.counts.sum() - selection.background.sum(), 0.0)
    return source * (excess / max(source.sum(), 1e-200))


def _variance(selection: Selection, source: Floats) -> Floats:
    return source + selection.background * (1 + selection.background_scale)


def _model_chance(
    folding: Folding, sources: Sequence[Floats], derivatives: Sequence[Floats]
) -> float | None:
    """The chance that noise runs together as much as the residuals, in bins of equal variance."""
    selections = folding.selections
    most = min(_MOST_BINS, max(_MOST_JOINT_BINS // len(selections), 2))
    source = np.concatenate(sources)
    variance = np.concatenate(list(map(_variance, selections, sources)))
    starts = []
    for part in folding.slices:
        if variance[part].sum() > 0:
            worth = (source + folding.background)[part].sum() ** 2 / variance[part].sum()
            bins = int(np.clip(worth / _COUNTS_PER_BIN, 1, most))
            starts += list(part.start + quantile_edges(variance[part], bins)[1:-1])
    edges = np.unique(np.append(folding.offsets, starts).astype(int))
    binned = rebin(variance, edges)
    # Less than a count's variance would make a single count an outlier.
    sigma = np.sqrt(np.maximum(binned, 1.0))
    net = np.concatenate([each.counts - each.unsmoothed_background for each in selections])
    owner = np.searchsorted(folding.offsets, edges[:-1], side="right") - 1
    own = owner == np.arange(len(selections))[:, None]
    norms = rebin(source, edges) * own
    scales = rebin(folding.background, edges) * own * [[each.systematic > 0] for each in selections]
    directions = np.vstack([norms, scales, *(rebin(each, edges) for each in derivatives)])

    energy = np.concatenate([each.energy_lo for each in selections])
    order = np.argsort(rebin(energy * variance, edges) / np.maximum(binned, 1e-200))
    share = np.empty(len(binned))
    share[order] = (np.cumsum(binned[order]) - binned[order] / 2) / max(binned.sum(), 1e-200)
    closeness = np.exp(-np.abs(share[:, None] - share) / _NEIGHBOURHOOD)
    closeness[owner[:, None] != owner] *= _BETWEEN_SPECTRA
    return misfit_chance(rebin(net - source, edges) / sigma, (directions / sigma).T, closeness)


def _spectra_chance(folding: Folding, source: Floats) -> float | None:
    """The p-value of the hypothesis that one norm gives every spectrum its total."""
    selections = folding.selections
    if len(selections) < 2 or folding.model.constants or folding.model.vary or not source.any():
        return None
    counts, predicted, background = (
        rebin(values, folding.offsets) for values in (folding.counts, source, folding.background)
    )
    scales = np.array([each.background_scale.mean() for each in selections])
    factors = np.maximum(counts - background, 0) / np.maximum(predicted, 1e-200)
    low, high = factors.min(), min(factors.max(), 100.0)
    for _ in range(4):  # the sum has one minimum, between the spectra's own norms
        tried = np.linspace(low, high, 33)
        residuals = signed_deviance(counts, tried[:, None] * predicted, background, scales)
        best = int(np.square(residuals).sum(axis=1).argmin())
        low, high = tried[max(best - 1, 0)], tried[min(best + 1, len(tried) - 1)]
    return weighted_chi2_tail(float(np.square(residuals[best]).sum()), np.ones(len(counts) - 1))


def _background_deficit(selection: Selection, spectra: int) -> Deficit:
    """The stretch in which the counts fall furthest below the background alone."""
    scale, background = selection.background_scale, selection.unsmoothed_background
    measured = scale.any()
    # Bins that follow the two regions' sum say nothing of how the counts divide between them.
    edges = quantile_edges(
        selection.counts + background / scale if measured else background, _SCAN_BINS
    )
    first, last = (edges[ends] for ends in np.triu_indices(len(edges), 1))

    def totals(values: Floats) -> Floats:
        running = np.append(0.0, np.cumsum(values))
        return np.maximum(running[last] - running[first], 0.0)

    counts, expected = totals(selection.counts.astype(float)), totals(background)
    scales = totals(scale) / (last - first)
    # Moving half a count makes the normal law fit the tail of whole counts.
    lessened = np.maximum(expected - scales / 2, 0.0)
    sigma = signed_deviance(counts + 0.5, np.zeros(len(counts)), lessened, scales)
    worst = int(sigma.argmin())
    return Deficit(
        selection,
        float(selection.energy_lo[first[worst]]),
        float(selection.energy_hi[last[worst] - 1]),
        int(counts[worst]),
        float(expected[worst]),
        min(normal_tail(-sigma[worst]) * len(sigma) * spectra, 1.0),
    )


def _gain_by_refitting(empty: slice, directions: Floats, variance: Floats) -> float:
    """How much better the other channels could be fitted without these, in ln L.

    A fit bends its model away from an empty end, and so hides much of what it expected there.
    This is one step of Newton's method from the best fit.
    """
    pull = directions[:, empty].sum(axis=1)
    weights = np.divide(1.0, variance, out=np.zeros(len(variance)), where=variance > 1e-200)
    weights[empty] = 0.0
    curvature = (directions * weights) @ directions.T
    return float(pull @ np.linalg.lstsq(curvature, pull, rcond=1e-10)[0] / 2)


def _empty_edges(
    selection: Selection, source: Floats, derivatives: Sequence[Floats], spectra: int
) -> Iterator[Deficit]:
    """The stretches below the first count and above the last."""
    seen = np.flatnonzero(selection.counts)
    if not len(seen):
        return
    scale, background = selection.background_scale, selection.unsmoothed_background
    # Each count of the background region had the chance 1/(1 + scale) to fall there, not here.
    surprise = source + (background * np.log1p(scale) / scale if scale.any() else background)
    # Lists are often cut without a record, so they get the keener test.
    is_list = not {"events", "energies"}.isdisjoint(selection.observation.inputs)
    for empty in (slice(0, seen[0]), slice(seen[-1] + 1, len(source))):
        if empty.start == empty.stop:
            continue
        evidence = float(surprise[empty].sum())
        if evidence > _WORTH_REFITTING and source.any() and is_list:
            directions = np.vstack([source, *derivatives])
            gain = _gain_by_refitting(empty, directions, _variance(selection, source))
            evidence += min(gain, source[empty].sum())  # a step that large is not to be trusted
        yield Deficit(
            selection,
            float(selection.energy_lo[empty.start]),
            float(selection.energy_hi[empty.stop - 1]),
            0,
            float((source + background)[empty].sum()),
            min(math.exp(-evidence) * 2 * spectra, 1.0),
        )


def _background_edges(selection: Selection, spectra: int) -> Iterator[Deficit]:
    """Ends at which the background's counts stop abruptly, while the source region's go on."""
    scale, background = selection.background_scale, selection.unsmoothed_background
    seen = np.flatnonzero(background)
    if not (scale.any() and len(seen)):
        return
    counts, lo, hi = background / scale, selection.energy_lo, selection.energy_hi
    ends = ((0, seen[0], lo[seen[0]]), (seen[-1] + 1, len(lo), hi[seen[-1]]))
    for first, stop, edge in ends:
        if not selection.counts[first:stop].any():
            continue
        # Of two equal stretches on either side of the edge, the inner holds every count.
        reach = min(hi[stop - 1] - lo[first], _NEAR_EDGE * edge)
        inner = counts[np.maximum(abs(lo - edge), abs(hi - edge)) <= reach].sum()
        chance = (_STEEPEST_FALL / (_STEEPEST_FALL + 1)) ** max(inner - 1, 0) * 2 * spectra
        yield Deficit(selection, float(lo[first]), float(hi[stop - 1]), 0, inner, min(chance, 1.0))


def run_checks(folding: Folding, solution: Solution | None) -> Checks:
    """Test a fit against its counts. Without a `solution`, the background alone is the model."""
    source = folding.summed(np.zeros(len(folding.counts)) if solution is None else solution.source)
    derivatives = [] if solution is None else list(map(folding.summed, _derivatives(solution)))
    folding = folding.whole
    selections, spectra = folding.selections, len(folding.selections)
    own = [source]
    if spectra > 1:
        own = [
            _at_own_norm(each, source[part])
            for each, part in zip(selections, folding.slices, strict=True)
        ]
        brightness = np.concatenate(own) / np.maximum(source, 1e-200)
        derivatives = [each * brightness for each in derivatives]
    # In a joint fit the other spectra hold the shape, and only the norm could give way.
    edges = (
        _empty_edges(each, counts, derivatives if spectra == 1 else (), spectra)
        for each, counts in zip(selections, own, strict=True)
    )
    return Checks(
        _model_chance(folding, own, derivatives),
        _spectra_chance(folding, source),
        tuple(_background_deficit(each, spectra) for each in selections if each.background.any()),
        tuple(deficit for pair in edges for deficit in pair),
        tuple(deficit for each in selections for deficit in _background_edges(each, spectra)),
    )
