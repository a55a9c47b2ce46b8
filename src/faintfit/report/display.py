"""A result's spectra and light curves, for the eye alone. The figure and a page both draw them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.results.findings import Findings
from faintfit.results.records import BinnedLightCurve, FittedSpectrum
from faintfit.stats.residuals import quantile_edges, signed_deviance
from faintfit.stats.statistics import rebin

_FEWEST_BINS, _MOST_BINS = 6, 90
# Bins follow the predicted counts, but partly the energy too, so that a faint tail still shows.
_SHARE_BY_ENERGY = 0.35
_LOWEST_ENERGY = 0.01  # keV; a first channel may start at 0, which a log axis cannot show
_LOGARITHMIC_COUNTS = 60  # with fewer, empty bins matter too much to hide
_SHORT_BURST = 0.02  # of the observation's length


@dataclass(frozen=True, eq=False)
class Binned:
    """Counts in bins. `width` is in keV, and leaves out channels of bad quality."""

    lo: Floats
    hi: Floats
    width: Floats
    counts: Floats
    counts_lo: Floats  # the 68% Poisson interval
    counts_hi: Floats
    source: Floats
    terms: Floats  # (terms, bins), if there are several
    background: Floats
    residuals: Floats  # in σ
    logarithmic: bool  # whether a log axis suits the counts


@dataclass(frozen=True, eq=False)
class Cumulative:
    """Observed minus predicted counts below each energy, and its σ if the model is right."""

    energy: Floats
    difference: Floats
    sigma: Floats


def poisson_interval(counts: Floats) -> tuple[Floats, Floats]:
    """The central 68% interval of a Poisson mean, to 2% (Gehrels 1986, equations 9 and 12)."""

    def quantile(shape: Floats, sigma: float) -> Floats:
        return shape * (1 - 1 / (9 * shape) + sigma / (3 * np.sqrt(shape))) ** 3

    return np.where(counts > 0, quantile(np.maximum(counts, 1), -1), 0.0), quantile(counts + 1, 1)


def summed(spectra: Sequence[FittedSpectrum]) -> FittedSpectrum:
    """Add up spectra on the coarsest channels that cover each energy.

    A channel goes wholly where its centre lies, with its counts and its model alike.
    """
    grids = {(each.energy_lo, each.energy_hi) for each in spectra}
    edges = np.empty(0)
    for grid in sorted(grids, key=lambda it: (-np.median(np.subtract(it[1], it[0])), it)):
        own = np.append(grid[0], max(grid[1]))
        beyond = (own < edges.min(initial=np.inf)) | (own > edges.max(initial=-np.inf))
        edges = np.union1d(edges, own[beyond])
    centres = np.concatenate([np.add(each.energy_lo, each.energy_hi) / 2 for each in spectra])
    places = np.clip(np.searchsorted(edges, centres, side="right") - 1, 0, len(edges) - 2)
    filled, places = np.unique(places, return_inverse=True)

    def total(parts: Iterable[Any]) -> tuple[Any, ...]:
        return tuple(np.bincount(places, np.concatenate(list(parts))).tolist())

    backgrounds = np.array([sum(each.background) for each in spectra])
    scales = np.array([each.background_scale for each in spectra])
    return FittedSpectrum(
        name=f"The sum of {len(spectra)} spectra",
        energy_lo=tuple(edges[filled].tolist()),
        energy_hi=tuple(edges[filled + 1].tolist()),
        counts=tuple(map(round, total(each.counts for each in spectra))),
        source=spectra[0].source and total(each.source for each in spectra),
        background=total(each.background for each in spectra),
        background_scale=float(scales @ backgrounds / (backgrounds.sum() or 1.0)),
        terms=tuple(map(total, zip(*(each.terms for each in spectra), strict=True))),
    )


class DisplayedSpectrum:
    """One of a result's `spectra`, to be shown in bins or as cumulative residuals."""

    def __init__(self, spectrum: FittedSpectrum) -> None:
        self.name: str = spectrum.name
        self._hi = np.maximum(spectrum.energy_hi, 2 * _LOWEST_ENERGY)
        self._lo = np.maximum(spectrum.energy_lo, np.minimum(self._hi / 2, 5 * _LOWEST_ENERGY))
        self._width = np.maximum(np.subtract(spectrum.energy_hi, spectrum.energy_lo), 1e-9)
        self._counts = np.array(spectrum.counts, float)
        self._background = np.array(spectrum.background, float)
        self._source = np.array(spectrum.source or np.zeros(len(self._counts)), float)
        self._scale = spectrum.background_scale
        self._terms = np.reshape(spectrum.terms, (-1, len(self._counts)))

    def _edges(self) -> Ints:
        predicted = self._source + self._background
        by_energy = np.abs(np.log(self._hi / self._lo)) + 1e-12
        weights = _SHARE_BY_ENERGY * by_energy / by_energy.sum()
        weights += (1 - _SHARE_BY_ENERGY) * predicted / max(predicted.sum(), 1e-200)
        bins = np.clip(1.3 * np.sqrt(self._counts.sum()), _FEWEST_BINS, _MOST_BINS)
        return quantile_edges(weights, int(bins))

    def binned(self) -> Binned:
        edges = self._edges()
        width, counts, source, background = (
            rebin(values, edges)
            for values in (self._width, self._counts, self._source, self._background)
        )
        residuals = signed_deviance(counts, source, background, np.full(len(counts), self._scale))
        return Binned(
            self._lo[edges[:-1]],
            self._hi[edges[1:] - 1],
            width,
            counts,
            *poisson_interval(counts),
            source,
            rebin(self._terms, edges),
            background,
            residuals,
            logarithmic=bool(counts.all() or counts.sum() >= _LOGARITHMIC_COUNTS),
        )

    def cumulative(self, own_norm: bool) -> Cumulative:
        """The cumulative residuals. With `own_norm`, the fitted norm pins their upper end."""
        predicted = self._source + self._background
        below = np.append(0.0, np.cumsum(predicted + self._scale * self._background))
        share = np.zeros(len(below))
        if own_norm and self._source.any():
            share[1:] = np.cumsum(self._source) / self._source.sum()
        variance = below * (1 - share) ** 2 + (below[-1] - below) * share**2
        return Cumulative(
            np.append(self._lo[0], self._hi),
            np.append(0.0, np.cumsum(self._counts - predicted)),
            np.sqrt(variance),
        )


@dataclass(frozen=True, eq=False)
class DisplayedLightCurve:
    """A light curve as counts a second in the source region, so with the background in them."""

    start: Floats
    stop: Floats
    rate: Floats
    rate_lo: Floats  # the 68% Poisson interval
    rate_hi: Floats
    background: Floats
    curve_start: Floats
    curve_stop: Floats
    curve_rate: Floats

    @classmethod
    def of(cls, stored: BinnedLightCurve) -> "DisplayedLightCurve":
        counts, seconds = np.array(stored.counts, float), np.array(stored.exposure)
        low, high = poisson_interval(counts)
        return cls(
            np.array(stored.start),
            np.array(stored.stop),
            counts / seconds,
            low / seconds,
            high / seconds,
            stored.background / seconds,
            np.array(stored.curve_start),
            np.array(stored.curve_stop),
            np.add(stored.curve_rate, stored.curve_background),
        )


def time_unit(length: float) -> tuple[float, str]:
    """Choose the unit for an axis of so many seconds: its seconds, and its name."""
    return (86400.0, "d") if length > 1e6 else (1e3, "ks") if length > 5e3 else (1.0, "s")


def closer_look(result: Findings) -> tuple[float, float] | None:
    """Choose the seconds around a burst that is too short to be seen in the whole light curve."""
    burst = result.transient or (result.variability and result.variability.peak)
    if not burst:
        return None
    curves, length = result.light_curves, burst.stop - burst.start
    first, last = min(each.start[0] for each in curves), max(each.stop[-1] for each in curves)
    if length > _SHORT_BURST * (last - first):
        return None
    start = burst.start - curves[0].time_zero
    # A decay may follow, in the next blocks.
    later = [
        it for each in curves for it in each.curve_stop if each.curve == "blocks" and it > start
    ]
    after = max([3 * length, *(it - start for it in later if it - start < (last - first) / 20)])
    if curves[0].curve == "model":
        rates, stops = np.array(curves[0].curve_rate), np.array(curves[0].curve_stop)
        bright = stops[rates > rates.min() + np.ptp(rates) / 50].max(initial=start)
        after = max(after, min(bright - start, (last - first) / 10))
    return max(start - 0.3 * after, first), min(start + 1.3 * after, last)
