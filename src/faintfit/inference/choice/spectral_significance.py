"""The significance against "no source" from the whole spectrum, and not its total alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.data.selection import Selection
from faintfit.data.smoothing import adaptive_kappa, instrument_kappa, smooth
from faintfit.engines.general.mixture import Mixture
from faintfit.engines.general.space import Space
from faintfit.engines.repeats import STREAMS, merged_edges
from faintfit.engines.settings import Settings
from faintfit.forward.folding import Folding
from faintfit.forward.term_spectra import GroupedChannels
from faintfit.inference.detection import excess_significance
from faintfit.models.flux import Fluxes
from faintfit.results.records import SpectralSignificance
from faintfit.stats.counting import chance_and_sigma
from faintfit.stats.spectral_excess import Regions, SourceTest
from faintfit.stats.statistics import rebin

_FEWEST_SHAPES, _MOST_SHAPES = 128, 512
_ALIKE = 0.95  # the overlap Σ √(s s′) of two spectra that find the same sources
_LEAST_BACKGROUND = 1e-3  # of the mean over the channels, so that no empty stretch rules
_NO_BACKGROUND = 1e-30


@dataclass(frozen=True, eq=False)
class TrialSpectra:
    """The sources that are looked for. They depend on the instrument and the models alone."""

    edges: Ints
    shapes: Floats  # (spectra, bins)
    weights: Floats


def _edges(folding: Folding) -> Ints:
    """Merged channels, cut where the scale changes, since only equal odds add up binomially."""
    scale = np.concatenate([selection.background_scale for selection in folding.selections])
    return np.union1d(merged_edges(folding), 1 + np.flatnonzero(np.diff(scale)))


def _shapes(folding: Folding, edges: Ints) -> Floats:
    """Shares of the counts in each bin, for points spread over the model's free parameters."""
    channels = GroupedChannels.between(folding, edges)
    space = Space(folding.parameters)
    mixture = Mixture(channels, space, Fluxes(folding.model, folding.band), False, True)
    parts = len(mixture.amplitudes)
    # No seed of the user's: it would change the statistic, and not just the sampling error.
    amplitudes = np.random.default_rng(0).dirichlet(np.full(parts, 0.5), _MOST_SHAPES)

    def spread(first: int, last: int) -> Floats:
        points = space.scattered(last - first, space.low, space.high, first)
        spectra = np.maximum(mixture.spectra(points, amplitudes[first:last]), 0.0)
        totals = spectra.sum(axis=1)
        return np.asarray(spectra[totals > 1e-9] / totals[totals > 1e-9, None])

    shapes = spread(0, _FEWEST_SHAPES if len(space) or parts > 1 else 1)
    overlaps = np.sqrt(shapes) @ np.sqrt(shapes).T
    # Many without a like neighbour mean that others fall between them, as narrow lines do.
    lonely = np.count_nonzero((overlaps > _ALIKE).sum(axis=1) < 2)
    if lonely > 0.1 * _FEWEST_SHAPES:
        return np.vstack([shapes, spread(_FEWEST_SHAPES, _MOST_SHAPES)])
    return shapes


def trial_spectra(foldings: Sequence[Folding]) -> TrialSpectra:
    """Each model that gives any counts has the same weight."""
    edges = _edges(foldings[0])
    shapes = [_shapes(folding, edges) for folding in foldings]
    weights = np.concatenate([np.ones(len(each)) / max(len(each), 1) for each in shapes])
    return TrialSpectra(edges, np.vstack(shapes), weights)


def _binned(selection: Selection, edges: Ints) -> Regions:
    """One spectrum's two regions in the bins between `edges`, including any without background."""
    counts = rebin(selection.counts, edges).astype(np.int64)
    measured, scale = selection.observation.background, selection.background_scale
    together, background = None, selection.background
    if measured is not None and not measured.known:
        # Rounding the running sum keeps the total of counts that are not whole.
        running = np.cumsum(measured.counts[selection.channels])
        other = np.diff(np.rint(running), prepend=0.0)
        both: Floats = other + selection.counts.astype(float)
        lo, hi = selection.energy_lo, selection.energy_hi
        least = instrument_kappa(selection.observation.telescope)
        smoothed = smooth(both, lo, hi, adaptive_kappa(both, lo, hi, least))
        floor = _LEAST_BACKGROUND * max(both.sum(), 1.0) / len(both)
        background = np.maximum(smoothed, floor) * scale / (1 + scale)
        together = rebin(both, edges).astype(np.int64)
    return Regions(
        counts, together, scale[edges[:-1]], rebin(background, edges), selection.systematic
    )


def significance_among(
    trials: TrialSpectra, folding: Folding, rng: np.random.Generator
) -> SpectralSignificance | None:
    """The spectral significance, from `trials` that were made for these channels and scales."""
    total = excess_significance(folding)
    if total is None:
        return None
    spectra, usable = [], []
    for selection, part in zip(folding.selections, folding.slices, strict=True):
        edges = trials.edges[(trials.edges >= part.start) & (trials.edges <= part.stop)]
        regions = _binned(selection, edges - part.start)
        # A background of nothing is more often a gap in its model than proof of a source.
        usable.append(regions.background > _NO_BACKGROUND)
        spectra.append(regions.only(usable[-1]))
    shapes = trials.shapes[:, np.concatenate(usable)]
    seen = shapes.sum(axis=1) > 1e-9
    weights = trials.weights[seen]
    left_out = bool(sum(regions.counts.sum() for regions in spectra) < folding.counts.sum())
    if not folding.counts.any():
        return SpectralSignificance(sigma=0.0, p_value=1.0, is_limit=False)
    test = SourceTest(spectra, shapes[seen], weights / weights.sum()) if seen.any() else None
    if test is None or not test.is_resolved:
        return SpectralSignificance(sigma=total.sigma, p_value=total.p_value, is_limit=True)
    chance = test.chance(rng)
    p_value, sigma = chance_and_sigma(chance.log_p)
    return SpectralSignificance(sigma=sigma, p_value=p_value, is_limit=chance.is_bound or left_out)


def spectral_significance(
    foldings: Sequence[Folding], settings: Settings
) -> SpectralSignificance | None:
    """The significance of any source that one of the models describes.

    All `foldings` have the same selections. The result is None unless every spectrum has a
    background. Where the spectrum cannot be used, the total's significance stands in as a limit.
    """
    if any(selection.observation.background is None for selection in foldings[0].selections):
        return None
    if foldings[0].is_in_zones and (zoned := excess_significance(foldings[0])):
        return SpectralSignificance(sigma=zoned.sigma, p_value=zoned.p_value, is_limit=False)
    rng = np.random.default_rng([settings.seed, STREAMS["no source"]])
    return significance_among(trial_spectra(foldings), foldings[0], rng)
