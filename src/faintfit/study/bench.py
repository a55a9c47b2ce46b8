"""The templates of the paper's simulations, on a double logarithmic lattice."""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.errors import InputError
from faintfit.forward.folding import Folding
from faintfit.stats.binning import Binning, mean_roughness, number_of_bins
from faintfit.stats.kernels.binned_search import (
    MisfitLattice,
    equal_count_edges,
    equal_weight_edges,
)
from faintfit.stats.kernels.datasets import DataSets
from faintfit.stats.kernels.lattice import Lattice
from faintfit.study.settings import StudySettings

# d_χ² divides by the true spectrum, so no channel's share may be exactly zero.
_LEAST_SHARE = 1e-30
# Templates, their squares and running sums in float64, and L's tiles in float32.
_BYTES_A_VALUE = 28
_MOST_BYTES = 3e9


def normalised(spectra: Floats) -> Floats:
    totals = spectra.sum(axis=-1, keepdims=True)
    if not np.all(totals > 0):
        raise InputError(
            "band: some models of the study give no counts in it with this response. "
            "Widen the band, or narrow the ranges of kT and nH."
        )
    return np.maximum(spectra / totals, _LEAST_SHARE)


def require_room(points: int, channels: int) -> None:
    needed = points**2 * channels * _BYTES_A_VALUE
    if needed > _MOST_BYTES:
        raise InputError(
            f"lattice: {points} × {points} templates of {channels} channels need "
            f"{needed / 1e9:.1f} GB. Use fewer --lattice-points, or a narrower band."
        )


class Bench:
    """A lattice of `points` × `points` templates. Template i is at kt[i] and nh[i]."""

    def __init__(self, settings: StudySettings, points: int):
        self.settings, self.points = settings, points
        selection = settings.selection()
        self.energies = (selection.energy_lo + selection.energy_hi) / 2
        self.widths = selection.energy_hi - selection.energy_lo
        require_room(points, len(self.widths))
        self._background = selection.background
        self._folding = Folding([selection], settings.model())
        self.kt_axis = np.geomspace(*settings.kt_range, points)
        self.nh_axis = np.geomspace(*settings.nh_range, points)
        self.kt, self.nh = np.repeat(self.kt_axis, points), np.tile(self.nh_axis, points)
        self.templates = normalised(
            self._folding.predict_grid(self.kt_axis, self.nh_axis).reshape(points**2, -1)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        # The templates are far larger than their recipe, so each worker folds its own, once.
        return _bench_in_worker, (self.settings, self.points)

    def exact(self, kt: Floats, nh: Floats) -> Floats:
        """Normalised spectra for pairs of kT and nH, without interpolation."""
        return normalised(np.array(list(map(self._folding.predict_at, kt, nh))))

    def background(self, counts: float) -> Floats:
        """The background spectrum with `counts` expected in the band."""
        total = self._background.sum()
        if counts > 0 and not total > 0:
            raise InputError(
                f"{self.settings.instrument.inputs.get('bkg', 'background')}: it has no counts in "
                "the band. Give another background, or --bkg none."
            )
        return self._background * (counts / total if counts > 0 else 0.0)

    @cached_property
    def squares(self) -> Floats:
        return self.templates**2

    @cached_property
    def likelihood_lattice(self) -> Lattice:
        return Lattice.of(self.templates.reshape(self.points, self.points, -1))

    @cached_property
    def misfit_lattice(self) -> MisfitLattice:
        return MisfitLattice(self.templates)

    @cached_property
    def roughness(self) -> float:
        """The mean roughness of the source templates, for the AMISE rule."""
        return mean_roughness(self.templates, self.widths)

    def random_places(self, size: int, rng: np.random.Generator) -> Floats:
        """Draw (size, 2) places evenly over the lattice, in steps from its first node."""
        return rng.uniform(0, self.points - 1, (size, 2))

    def parameters(self, places: Floats) -> tuple[Floats, Floats]:
        """kT and nH at `places`."""
        kt, nh = (
            axis[0] * (axis[1] / axis[0]) ** steps
            for axis, steps in zip((self.kt_axis, self.nh_axis), places.T, strict=True)
        )
        return kt, nh

    def interpolated(self, places: Floats) -> Floats:
        """Normalised spectra at `places`, bilinear between the four nearest templates."""
        corner = np.minimum(places.astype(int), self.points - 2)
        u, v = (places - corner).T[:, :, None]
        first = corner[:, 0] * self.points + corner[:, 1]
        cooler, hotter = (
            (1 - v) * self.templates[node] + v * self.templates[node + 1]
            for node in (first, first + self.points)
        )
        return (1 - u) * cooler + u * hotter

    def edges(self, data: DataSets, binning: Binning, n_bins: int | None = None) -> Ints:
        """Rows of edges of equal-size or equal-count bins; `n_bins` overrides the rule.

        A data set too faint for two bins by the rule still gets two.
        """
        if n_bins is None:
            roughness = self.roughness if binning.rule == "amise" else np.nan
            wanted = number_of_bins(binning, data.totals, self.widths.sum(), roughness)
        else:
            wanted = np.full(len(data), n_bins)
        if binning.bins == "equal-size":
            return equal_weight_edges(self.widths, np.maximum(wanted, 2))
        return equal_count_edges(data, np.maximum(wanted, 2), len(self.widths))


@lru_cache(maxsize=1)
def _bench_in_worker(settings: StudySettings, points: int) -> Bench:
    return Bench(settings, points)
