"""The distance between two model spectra (Arzner et al. 2007, section 4.1)."""

from numpy.typing import ArrayLike

from faintfit.arrays import Floats
from faintfit.stats.statistics import pearson


def chi2_distance(true: ArrayLike, other: ArrayLike) -> Floats:
    """d_χ² = Σ (f₁ − f₂)² / f₁ over the last axis, for expected counts f₁ (`true`) and f₂.

    It is not symmetric. It is ∞ if `other` expects counts where `true` expects none.
    """
    return pearson(other, true)
