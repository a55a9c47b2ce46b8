"""The background smoother of Arzner et al. (2007, section 2.2), and the choice of its width."""

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.stats.kernels.tridiagonal import solve_chains

# An adaptive σ spans this many counts. Wider kernels blur real structure, which biases a fit
# more than the noise that they remove disturbs it.
_COUNTS_IN_SIGMA = 4.0
# In units of the instrument's κ: the first estimate of the density, and the widest kernel.
_PILOT, _WIDEST = 2.0, 32.0


def instrument_kappa(telescope: str) -> float:
    """Return the paper's κ, for which κ √E is about the energy resolution."""
    return 0.05 if "XMM" in telescope.upper() else 0.07


def _root_energy_in_channels(energy_lo: Floats, energy_hi: Floats) -> Floats:
    """Return the smoother's width for κ = 1, in units of each channel's width."""
    centre = np.maximum((energy_lo + energy_hi) / 2, 0.0)
    return np.sqrt(centre) / np.maximum(energy_hi - energy_lo, 1e-6)


def smooth(
    counts: Floats | Ints, energy_lo: Floats, energy_hi: Floats, kappa: float | Floats
) -> Floats:
    """Return the f that minimises Σ (f_j − H_j)² + Σ (σ_j/δE_j)² (f_j+1 − f_j)², with σ = κ √E.

    It keeps the total of the counts H, and spreads a pulse to a mean-square width near 2σ².
    `counts` may hold one spectrum in each row, and `kappa` may differ for each entry.
    """
    spectra = np.array(counts, float, order="C")
    stiffness = np.square(kappa * _root_energy_in_channels(energy_lo, energy_hi))
    rows = spectra.reshape(-1, spectra.shape[-1])
    solve_chains(rows, np.broadcast_to(stiffness, spectra.shape).reshape(rows.shape).copy())
    return spectra


def adaptive_kappa(counts: Floats, energy_lo: Floats, energy_hi: Floats, least: float) -> Floats:
    """Choose a κ for each entry of `counts`: `least` where they are dense, and more elsewhere.

    So lines with enough counts keep the instrument's resolution, and lone counts are spread out.
    """
    pilot = smooth(counts, energy_lo, energy_hi, _PILOT * least)
    spanned = pilot * _root_energy_in_channels(energy_lo, energy_hi)
    return np.clip(_COUNTS_IN_SIGMA / np.maximum(spanned, 1e-30), least, _WIDEST * least)
