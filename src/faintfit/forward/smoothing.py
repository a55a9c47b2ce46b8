"""The background smoother of Arzner et al. (2007, section 2.2), and the choice of its width."""

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs

from faintfit.arrays import Floats

# Multiples of the instrument's κ among which cross-validation chooses.
KAPPA_LADDER = (1, 2, 4, 8, 16, 32)


def instrument_kappa(telescope: str) -> float:
    """The paper's κ, for which κ √E is about the energy resolution."""
    return 0.05 if "XMM" in telescope.upper() else 0.07


def _system(energy_lo: Floats, energy_hi: Floats, kappa: float) -> tuple[Floats, Floats]:
    """The diagonal and off-diagonal of the normal equations."""
    centre, width = (energy_lo + energy_hi)[:-1] / 2, (energy_hi - energy_lo)[:-1]
    stiffness = kappa**2 * np.maximum(centre, 0.0) / np.maximum(width, 1e-6) ** 2
    return 1.0 + np.append(stiffness, 0.0) + np.append(0.0, stiffness), -stiffness


def smooth(counts: Floats, energy_lo: Floats, energy_hi: Floats, kappa: float) -> Floats:
    """The f that minimises Σ (f_j − H_j)² + Σ (σ_j/δE_j)² (f_j+1 − f_j)², with σ = κ √E.

    It keeps the total of the counts H, and spreads a pulse to a mean-square width near 2σ².
    `counts` may hold one spectrum in each row.
    """
    spectra = np.asarray(counts, float)
    if len(energy_lo) < 2:
        return spectra
    pivots, multipliers, _ = dpttrf(*_system(energy_lo, energy_hi, kappa))
    return dpttrs(pivots, multipliers, np.atleast_2d(spectra).T)[0].T.reshape(spectra.shape)


def _own_share(energy_lo: Floats, energy_hi: Floats, kappa: float) -> Floats:
    """What the smoother leaves of one count in its own channel: the inverse's diagonal."""
    diagonal, off = _system(energy_lo, energy_hi, kappa)
    downward = dpttrf(diagonal, off)[0]
    upward = dpttrf(diagonal[::-1], off[::-1])[0][::-1]
    return 1.0 / (downward + upward - diagonal)


def cross_validated(
    counts: Floats, energy_lo: Floats, energy_hi: Floats, least_kappa: float
) -> tuple[Floats, Floats]:
    """Rows of `counts`, each smoothed with the κ that best predicts its counts from one another.

    The score is the leave-one-out log likelihood. Returns the smoothed rows and their κ.
    """
    spectra = np.atleast_2d(np.asarray(counts, float))
    smoothed, chosen = spectra.copy(), np.full(len(spectra), least_kappa)
    if len(energy_lo) < 2:
        return smoothed, chosen
    rows, channels = np.nonzero(spectra)
    best = np.full(len(spectra), -np.inf)
    for kappa in least_kappa * np.array(KAPPA_LADDER):
        trial = smooth(spectra, energy_lo, energy_hi, kappa)
        others = trial[rows, channels] - _own_share(energy_lo, energy_hi, kappa)[channels]
        terms = spectra[rows, channels] * np.log(np.maximum(others, 1e-12))
        score = np.bincount(rows, terms, len(spectra))
        better = score >= best  # a lone count predicts nothing, and gets the widest kernel
        smoothed[better], chosen[better], best[better] = trial[better], kappa, score[better]
    return smoothed, np.where(spectra.any(axis=1), chosen, least_kappa)
