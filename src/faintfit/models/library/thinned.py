"""A model that is computed on few bins wherever it is smooth. Most cost in proportion to bins."""

from collections.abc import Callable

import numpy as np

from faintfit.arrays import Floats, Mask
from faintfit.models.interpolation import cells

_STEP = 0.025  # of ln E
_TOLERANCE = 1e-3  # relative, in any bin
_MOST_ERROR = 1e-2  # likewise, in the trial; some models' own integrals make steps of this size
_SEVERAL = 3
_FAINT = 1e-3  # of the peak; a fainter bin may be off by as much as this one


class Thinning:
    """Those of the `edges` that are `kept`, and the way from their bins back to all bins."""

    def __init__(self, edges: Floats, kept: Mask, additive: bool) -> None:
        self.edges, self._is_whole = edges[kept], bool(kept.all())
        self._widths, self._all_widths = (
            np.diff(np.log(each)) if additive else np.ones(len(each) - 1)
            for each in (self.edges, edges)
        )
        if not self._is_whole:
            few, many = (np.log(each[1:] * each[:-1]) for each in (self.edges, edges))
            self._below, self._weights = cells(few, many)

    def restored(self, spectra: Floats) -> Floats:
        """Put spectra from the few bins on all, as power laws between the bins' centres."""
        if self._is_whole:
            return spectra
        logs = np.log(np.maximum(spectra / self._widths, 1e-290))
        slopes = np.diff(logs)[:, self._below]
        return np.exp(logs[:, self._below] + self._weights * slopes) * self._all_widths

    def misses(self, few: Floats, whole: Floats, tolerance: float) -> Mask:
        """Say which bins of each `whole` spectrum are not restored from that on `few` bins."""
        densities = whole / self._all_widths
        allowed = tolerance * (densities + _FAINT * densities.max(axis=1, keepdims=True)) + 1e-280
        return np.abs(self.restored(few) - whole) / self._all_widths > allowed


def thinning_for(
    model: Callable[[Floats, Floats], Floats], edges: Floats, probes: Floats, additive: bool
) -> Thinning:
    """Keep all edges where several of the `probes` show a feature, and then try every probe.

    `model` gives the spectra between some edges for rows of values. If a feature moves with those
    values, the trial fails and all edges are kept.
    """
    stretches = np.floor(np.log(edges) / _STEP)
    kept = np.diff(stretches, prepend=np.nan) != 0
    kept[[0, 1, -2, -1]] = True
    spectra = model(edges, probes)
    for _ in range(3):
        thinning = Thinning(edges, kept, additive)
        few = model(thinning.edges, probes)
        missed = thinning.misses(few, spectra, _TOLERANCE).sum(axis=0) >= _SEVERAL
        if not missed.any():
            break
        kept = kept | np.isin(stretches, stretches[:-1][missed][:, None] + [-1, 0, 1])
    if thinning.misses(few, spectra, _MOST_ERROR).any():
        return Thinning(edges, np.ones(len(edges), bool), additive)
    return thinning
