"""Weigh a stack's sources: their mean redshift, column and distance, and what each should give."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp

from faintfit.arrays import Floats
from faintfit.data.observation import Observation
from faintfit.models.flux import luminosity_distance
from faintfit.models.mean_model import MeanModel, Sightlines
from faintfit.models.model import Model
from faintfit.stacking.grids import BLOCK, in_blocks, rest_edges
from faintfit.stacking.sums import LAYER_STEP, Sums

# The width of a weak prior on the trend. Sources of one luminosity have a trend of about -5.
_TREND_WIDTH = 5.0
_STEEPEST_TREND = 40.0


def _mean(values: Floats, weights: Floats) -> float:
    """Return the weighted mean to four digits, or the value itself if all are equal."""
    return float(values[0] if np.ptp(values) == 0 else f"{values @ weights:.4g}")


class Sample:
    """The sources side by side. Arrays have a row for each, and a column for each coarse bin.

    Attributes:
        weights: each source's exposure times its effective area, as a share of their sum.
        redshift: that of the frame in which the summed response has its energies.
        net: its counts less its background.
        variance: the variance of those, less that of a background which others share.
    """

    def __init__(self, sums: Sums) -> None:
        self.sums, sources = sums, sums.sources
        weights = np.array([each.weight for each in sources])
        self.weights = weights / weights.sum()
        self.redshifts = np.array([each.redshift for each in sources])
        self.columns = np.array([each.nh_galactic for each in sources])
        # A model with a redshift would report a luminosity, which needs every source's distance.
        all_placed = all(each.redshift or each.distance for each in sources)
        self.redshift = _mean(self.redshifts, self.weights) if all_placed else 0.0
        self._layers = np.array([each.layer for each in sources])
        observed, shared = sums.spans[0], sums.shared_regions()
        self.counts, self.background, self.variance = np.zeros(
            (3, len(sources), len(observed) // BLOCK)
        )
        for row, source in enumerate(sources):
            for part in source.parts:
                place = row, part.observed.within(observed, BLOCK)
                self.counts[place] += in_blocks(part.tally.counts)
                self.background[place] += in_blocks(part.tally.background)
                own = part.tally.background_variance * (part.tally.region not in shared)
                self.variance[place] += in_blocks(part.tally.counts + own)
        self.net = self.counts - self.background

    @property
    def has_layers(self) -> bool:
        """Whether the redshifts differ so much that a trend of the flux with them matters."""
        return bool(np.ptp(self._layers))

    @cached_property
    def distance(self) -> float | None:
        """The parsecs that turn the mean flux into the mean luminosity.

        It is None if a source has no distance, or if one redshift gives them all theirs.
        """
        if not (np.ptp(self.redshifts) or any(each.distance for each in self.sums.sources)):
            return None
        distances = [
            each.distance or (luminosity_distance(each.redshift) if each.redshift else 0.0)
            for each in self.sums.sources
        ]
        if not all(distances):
            return None
        if len({*distances}) == 1:
            return distances[0]
        return float(self.weights @ np.power(distances, -2.0)) ** -0.5

    def brightness(self, trend: float) -> Floats:
        """Return each source's flux relative to the mean, if it goes as (1 + z) to this power."""
        factors = np.exp(trend * LAYER_STEP * (self._layers - self._layers.mean()))
        return factors / (factors @ self.weights)

    def observation(self, name: str, trend: float) -> Observation:
        """Return the summed observation."""
        by_layer = dict(zip(self._layers.tolist(), self.brightness(trend).tolist(), strict=True))
        return self.sums.observation(name, self.redshift, by_layer)

    def mean_model(self, model: Model, trend: float) -> MeanModel:
        """Return `model` in the form that goes with the summed observation."""
        stretches = (1 + self.redshifts) / (1 + self.redshift)
        lines = Sightlines(stretches, self.columns, self.weights * self.brightness(trend))
        column = _mean(self.columns, self.weights)
        return MeanModel.of(model, lines, redshift=self.redshift, nh_galactic=column)

    def best_trend(self, predicted: Floats, trend: float) -> float:
        """Return the trend at which the model's counts have the mean ln(1 + z) of the net counts.

        Near sources are often the brighter ones. To take all as equally bright would then put the
        spectrum's features, and so a column or a temperature, at the wrong redshift.
        `predicted` holds each source's counts for the present `trend`.
        """
        net, places = self.net.sum(axis=1), LAYER_STEP * self._layers
        if not net.sum() > 0:
            return 0.0
        stiffness = self.variance.sum() / net.sum() / _TREND_WIDTH**2

        def cost(tried: float) -> float:
            total = logsumexp((tried - trend) * places, b=predicted)
            return float(net.sum() * total - tried * net @ places + stiffness * tried**2 / 2)

        bounds = -_STEEPEST_TREND, _STEEPEST_TREND
        return round(float(minimize_scalar(cost, bounds=bounds, method="bounded").x), 2)


class Predictor:
    """Folds a model through each source's coarse response."""

    def __init__(self, sample: Sample, model: MeanModel, trend: float) -> None:
        self.sample, self.model = sample, model
        self._observed, self._rest = sample.sums.spans
        edges = rest_edges(self._rest) / (1 + sample.redshift)
        self._binned = model.on_grid(edges[:-1], edges[1:])
        self._factors = sample.brightness(trend) / (1 + sample.redshift)
        self._summed = np.zeros((len(self._observed) // BLOCK, len(self._rest) // BLOCK))
        for factor, source in zip(self._factors, sample.sums.sources, strict=True):
            for part in source.parts:
                rows = part.observed.within(self._observed, BLOCK)
                self._summed[rows, part.rest.within(self._rest, BLOCK)] += factor * part.response

    def _photons(self, values: Mapping[str, float]) -> Floats:
        terms = self.model.terms
        spectra = [values[it.norm] * self._binned.absorbed(it, values)[0] for it in terms]
        return in_blocks(np.array(spectra))

    def by_term(self, values: Mapping[str, float]) -> Floats:
        """Return the counts of all sources together, as (terms, coarse bins)."""
        return self._photons(values) @ self._summed.T

    def by_source(self, values: Mapping[str, float]) -> Floats:
        """Return the counts of all terms together, as (sources, coarse bins)."""
        photons, counts = self._photons(values).sum(axis=0), np.zeros(self.sample.net.shape)
        for own, source in zip(counts, self.sample.sums.sources, strict=True):
            for part in source.parts:
                seen = photons[part.rest.within(self._rest, BLOCK)]
                own[part.observed.within(self._observed, BLOCK)] += part.response @ seen
        return counts * self._factors[:, None]


def effective_number(sample: Sample) -> float | None:
    """Return how many equal sources would share the net counts as evenly, noise apart."""
    net = sample.net.sum(axis=1)
    if not net.sum() > 0:
        return None
    squares = max(net @ net - sample.variance.sum(), net.sum() ** 2 / len(net))
    return max(math.pow(net.sum(), 2) / squares, 1.0)
