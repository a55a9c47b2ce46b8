"""The six statistics of Arzner et al. (2007, section 4.2), as array functions.

Each takes observed `counts` n and `predicted` counts λ (source plus background) along the last
axis, broadcasts over the others, and returns float64. L and C are larger for a better fit; the
other four are smaller. `misfit` gives all six the same sense.
"""

import numpy as np
from numpy.typing import ArrayLike

from faintfit.arrays import Floats, Ints
from faintfit.errors import InputError

STATISTICS = ("L", "C", "chi2", "chi2n", "D", "V")
BINNED = ("C", "chi2", "chi2n")
# The usual background-subtracted χ², which `compare` sets beside the six.
SUBTRACTED = "chi2-subtracted"
SYMBOLS = {"L": "L", "C": "C", "chi2": "χ²", "chi2n": "χ²N", "D": "D", "V": "V"}


def _floats(values: ArrayLike) -> Floats:
    return np.asarray(values, dtype=np.float64)


def _sum_n_log(counts: Floats, values: Floats) -> Floats:
    """Σ n ln(values), with 0 ln 0 = 0."""
    with np.errstate(divide="ignore"):
        return np.sum(counts * np.log(np.where(counts != 0, values, 1.0)), axis=-1)


def log_likelihood(counts: ArrayLike, predicted: ArrayLike) -> Floats:
    """L = Σ n_j ln p_j over single channels, with p_j = λ_j / Σ λ.

    This is the unbinned log likelihood of the events, given their number. It is −∞ if a count
    falls where none is predicted.
    """
    model = _floats(predicted)
    total = model.sum(axis=-1, keepdims=True)
    return _sum_n_log(_floats(counts), model / np.where(total > 0, total, 1.0))


def cash(counts: ArrayLike, predicted: ArrayLike) -> Floats:
    """C = Σ (n_j ln λ_j − λ_j), the Poisson log likelihood of bins (Cash 1979).

    Sherpa's `cash` is −2 C.
    """
    model = _floats(predicted)
    return _sum_n_log(_floats(counts), model) - model.sum(axis=-1)


def pearson(counts: ArrayLike, predicted: ArrayLike) -> Floats:
    """χ² = Σ (n_j − λ_j)² / λ_j. A bin with λ_j = 0 adds nothing if it is empty, else ∞."""
    model = _floats(predicted)
    squares = (_floats(counts) - model) ** 2
    with np.errstate(divide="ignore", over="ignore"):
        return np.sum(squares / np.where(squares == 0, 1.0, model), axis=-1)


def neyman(counts: ArrayLike, predicted: ArrayLike) -> Floats:
    """χ²_N = Σ (n_j − λ_j)² / n_j, over the bins that hold counts."""
    observed = _floats(counts)
    weights = np.divide(1.0, observed, out=np.zeros_like(observed), where=observed > 0)
    return np.sum((observed - _floats(predicted)) ** 2 * weights, axis=-1)


def cumulative_fraction(values: ArrayLike) -> Floats:
    """The share of the total up to and including each channel; zeros if the total is zero."""
    running = np.cumsum(_floats(values), axis=-1)
    total = running[..., -1:]
    return running / np.where(total > 0, total, 1.0)


def kolmogorov_cumulative(observed: ArrayLike, model: ArrayLike) -> Floats:
    """D = max |P − S|, from the observed and predicted cumulative probabilities S and P."""
    return np.max(np.abs(_floats(model) - _floats(observed)), axis=-1)


def kuiper_cumulative(observed: ArrayLike, model: ArrayLike) -> Floats:
    """V = max (P − S) + max (S − P), from the cumulative probabilities S and P."""
    gap = _floats(model) - _floats(observed)
    # Both curves start from zero, so neither maximum is negative.
    return np.max(gap, axis=-1, initial=0.0) - np.min(gap, axis=-1, initial=0.0)


def kolmogorov(counts: ArrayLike, predicted: ArrayLike) -> Floats:
    """The Kolmogorov-Smirnov distance D = max |P − S|, taken at the channel edges."""
    return kolmogorov_cumulative(cumulative_fraction(counts), cumulative_fraction(predicted))


def kuiper(counts: ArrayLike, predicted: ArrayLike) -> Floats:
    """Kuiper's (1962) V = max (P − S) + max (S − P), taken at the channel edges."""
    return kuiper_cumulative(cumulative_fraction(counts), cumulative_fraction(predicted))


FUNCTIONS = {
    "L": log_likelihood,
    "C": cash,
    "chi2": pearson,
    "chi2n": neyman,
    "D": kolmogorov,
    "V": kuiper,
}


def rebin(values: ArrayLike, edges: Ints) -> Floats:
    """Sum the last axis into bins; bin k holds channels edges[k] to edges[k + 1] − 1."""
    return np.add.reduceat(_floats(values)[..., : edges[-1]], edges[:-1], axis=-1)


def misfit(name: str, counts: ArrayLike, predicted: ArrayLike, edges: Ints | None = None) -> Floats:
    """−2 L, −2 C, χ², χ²_N, D or V of per-channel arrays: smaller is always better.

    The binned statistics use `edges`, or single channels without them.
    """
    if name not in FUNCTIONS:
        raise InputError(f"statistic {name!r} is unknown. Choose one of {', '.join(STATISTICS)}.")
    if name in BINNED and edges is not None:
        counts, predicted = rebin(counts, edges), rebin(predicted, edges)
    value = FUNCTIONS[name](counts, predicted)
    return -2.0 * value if name in ("L", "C") else value


def chi2_distance(true: ArrayLike, other: ArrayLike) -> Floats:
    """d_χ² = Σ (f₁ − f₂)² / f₁ over the last axis, for expected counts f₁ (`true`) and f₂.

    It is not symmetric. It is ∞ if `other` expects counts where `true` expects none.
    """
    return pearson(other, true)
