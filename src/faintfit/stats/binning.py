"""How many bins, and where their edges go (Arzner et al. 2007, section 3.3).

Edges are channel indices: bin k holds channels edges[k] to edges[k + 1] − 1, and the bins
together cover every channel.
"""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from faintfit.arrays import Floats, Ints
from faintfit.errors import InputError
from faintfit.stats.compiled import compiled

RULES = ("sturges", "amise", "fixed")
BIN_KINDS = ("equal-size", "equal-counts", "equal-predicted")
FEWEST_COUNTS_PER_BIN = {"chi2": 10, "chi2n": 15}


@dataclass(frozen=True)
class Binning:
    """A `rule` for the number of bins, and the kind of `bins`.

    With n counts, the rules give 1 + log₂ n bins ("sturges"), the number that minimises the
    asymptotic mean integrated squared error ("amise"), or as many as have `counts_per_bin`
    counts on average ("fixed"). Bins have "equal-size" in energy, "equal-counts" observed or
    "equal-predicted" counts, as nearly as whole channels allow.
    """

    rule: str = "fixed"
    bins: str = "equal-counts"
    counts_per_bin: float = 10

    def __post_init__(self) -> None:
        if self.rule not in RULES:
            raise InputError(
                f"binning rule {self.rule!r} is unknown. Choose one of {', '.join(RULES)}."
            )
        if self.bins not in BIN_KINDS:
            raise InputError(
                f"kind of bins {self.bins!r} is unknown. Choose one of {', '.join(BIN_KINDS)}."
            )
        if not (isinstance(self.counts_per_bin, Real) and 1 <= self.counts_per_bin < math.inf):
            raise InputError(
                f"counts per bin is {self.counts_per_bin!r}. Give a finite number, 1 or more."
            )

    def __str__(self) -> str:
        rules = {"sturges": "Sturges' rule", "amise": "AMISE rule"}
        return f"{rules.get(self.rule, f'{self.counts_per_bin:g} counts a bin')}, {self.bins} bins"


def mean_roughness(predicted: ArrayLike, widths: ArrayLike) -> float:
    """R(p′) = ∫ p′(E)² dE in keV⁻³, averaged over the spectra along the leading axes.

    p is each spectrum as a probability density; `widths` are the channels' in keV.
    """
    spectra, width = np.asarray(predicted, dtype=float), np.asarray(widths, dtype=float)
    totals = spectra.sum(axis=-1, keepdims=True)
    density = spectra / np.where(totals > 0, totals, 1.0) / width
    steps = (width[1:] + width[:-1]) / 2
    return float(np.mean(np.sum(np.diff(density, axis=-1) ** 2 / steps, axis=-1)))


def number_of_bins(
    binning: Binning, total: ArrayLike, band_width: float, roughness: float = math.nan
) -> Ints:
    """The bins that the rule asks for with `total` counts, which may be fewer than two.

    AMISE bins are (6 / (n R))^⅓ wide, and need the `roughness` R and the band's width in keV.
    """
    n = np.maximum(np.asarray(total, dtype=float), 1.0)
    if binning.rule == "sturges":
        wanted = np.rint(1 + np.log2(n))
    elif binning.rule == "fixed":
        wanted = np.floor(n / binning.counts_per_bin)
    elif roughness >= 0:
        wanted = np.rint(band_width * np.cbrt(n * roughness / 6))
    else:
        raise InputError("the AMISE rule needs a model. Give predicted counts or a roughness.")
    return wanted.astype(np.int64)


@compiled
def split_evenly(weights: Floats, n_bins: int, edges: Ints) -> int:
    """Write to `edges` the cuts that give runs of nearly equal weight; return how many runs.

    Each run aims at an equal share of what is left, so one heavy item does not starve the runs
    after it. No run is without an item, so there are at most as many runs as items.
    """
    items = len(weights)
    n_bins = min(n_bins, items)
    left = float(weights.sum())
    at = 0
    edges[0] = 0
    for k in range(1, n_bins):
        share = left / (n_bins - k + 1)
        held = float(weights[at])
        at += 1
        while at < items - (n_bins - k) and held + weights[at] / 2 <= share:
            held += weights[at]
            at += 1
        left -= held
        edges[k] = at
    edges[n_bins] = items
    return n_bins


def equal_share_edges(weights: ArrayLike, n_bins: int) -> Ints:
    """Edges of up to `n_bins` bins that share the channels' `weights` equally.

    Every bin holds some weight, and ends with the last channel that adds to it.
    """
    values = np.asarray(weights, dtype=np.float64)
    occupied = np.flatnonzero(values > 0)
    cuts = np.zeros(len(occupied) + 1, dtype=np.int64)
    made = split_evenly(values[occupied], max(n_bins, 1), cuts)
    return np.concatenate([[0], occupied[cuts[1:made] - 1] + 1, [len(values)]])


def bin_edges(
    binning: Binning,
    counts: ArrayLike,
    widths: ArrayLike,
    predicted: ArrayLike | None = None,
    roughness: float | None = None,
) -> Ints:
    """Edges for a spectrum of `counts` in channels that are `widths` keV wide.

    `predicted` is one model spectrum, background included. Equal-predicted bins need it, and
    the AMISE rule takes its roughness unless `roughness` (see `mean_roughness`) is given.
    A single bin says nothing about the shape of a spectrum, and is refused.
    """
    observed, width = np.asarray(counts, dtype=float), np.asarray(widths, dtype=float)
    if roughness is None:
        roughness = math.nan if predicted is None else mean_roughness(predicted, width)
    weights = {"equal-size": width, "equal-counts": observed, "equal-predicted": predicted}
    shared = weights[binning.bins]
    if shared is None:
        raise InputError("equal-predicted bins need a model. Give the predicted counts.")
    wanted = int(number_of_bins(binning, observed.sum(), width.sum(), roughness))
    edges = equal_share_edges(shared, wanted)
    if len(edges) < 3:
        raise InputError(
            f"binning ({binning}): {observed.sum():g} counts in {np.count_nonzero(observed)} "
            "channels make a single bin, which says nothing about the spectrum's shape. "
            "Use fewer counts a bin, or the unbinned statistic L."
        )
    return edges


def sparse_bins_warning(statistic: str, binned_counts: ArrayLike) -> str | None:
    """A warning if the bins hold too few counts for this χ², else None.

    The bins are judged by their median, as a few full bins do not make up for many empty ones.
    """
    fewest = FEWEST_COUNTS_PER_BIN.get(statistic, 0)
    counts = np.asarray(binned_counts, dtype=float)
    typical = min(float(np.median(counts)), float(np.mean(counts)))
    if typical >= fewest:
        return None
    name = "Pearson's" if statistic == "chi2" else "Neyman's"
    return (
        f"{name} χ² needs at least {fewest} counts a bin, and a typical bin here holds "
        f"{math.floor(typical * 10) / 10:g}: the fit may be biased. Use wider bins, or L."
    )
