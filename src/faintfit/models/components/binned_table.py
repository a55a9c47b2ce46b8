"""An OGIP table model on one grid of energy bins, and what it is beyond its own energies."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from faintfit.arrays import Floats, Ints
from faintfit.formats.ogip.table_model import TableModel
from faintfit.models.interpolation import Rebinner, cells
from faintfit.models.parameter import Range

_ROUNDING = 1e-6  # of energies in single precision


class _End(NamedTuple):
    """One end of a table of factors, at each of some points."""

    bins: NDArray[np.bool_]  # those of ours that lie beyond it
    inside: Floats  # the factor in the table's outermost bin
    beyond: Floats | float  # the factor that is used past that


class BinnedTable:
    """A table model on our bins. It reads only the spectra around each point, in the band used."""

    def __init__(self, kind: str, file: TableModel, lo: Floats, hi: Floats, scales: Range) -> None:
        self._kind, self._file, self._lo, self._hi = kind, file, lo, hi
        self._rebinned = Rebinner(lo, hi)
        last = len(file.edges) - 1
        first = np.clip(np.searchsorted(file.edges, lo.min() / scales[1]) - 1, 0, last - 1)
        stop = np.clip(np.searchsorted(file.edges, hi.max() / scales[0]), first + 1, last)
        self._bins, self._edges = slice(first, stop), file.edges[first : stop + 1]

    def _corners(self, values: Sequence[Floats], points: int) -> tuple[Ints, Floats]:
        """The file's rows around each point, and their weights, both as (points, corners)."""
        rows, weights = np.zeros((points, 1), np.intp), np.ones((points, 1))
        for parameter, value in zip(self._file.interpolated, values, strict=False):
            nodes = np.array(parameter.values)
            if len(nodes) > 1:
                cell, weight = (
                    each[:, None] for each in cells(nodes, value, parameter.logarithmic)
                )
                rows = np.hstack([rows * len(nodes) + cell, rows * len(nodes) + cell + 1])
                weights = np.hstack([weights * (1 - weight), weights * weight])
        return rows, weights

    def _interpolated(self, values: Sequence[Floats], points: int) -> Floats:
        rows, weights = self._corners(values, points)
        point, corner = np.nonzero(weights)
        used, column = np.unique(rows[point, corner], return_inverse=True)
        mixing = csr_array((weights[point, corner], (point, column)), (points, len(used)))
        spectra = mixing @ self._file.spectra(0, used, self._bins)
        additional = values[len(self._file.interpolated) :][: len(self._file.additional)]
        for part, amount in enumerate(additional, 1):
            spectra += amount[:, None] * (mixing @ self._file.spectra(part, used, self._bins))
        return spectra

    def _spectra_and_stretch(self, values: Sequence[Floats]) -> tuple[Floats, Floats]:
        """The table's spectra at these points, and the factors from our energies to its own."""
        points = len(values[0]) if values else 1
        stretch = 1 / values[-1] if self._file.takes_scale else np.ones(points)
        spectra = self._interpolated(values, points)
        return spectra if self._kind == "etable" else np.maximum(spectra, 0.0), stretch

    def _mean(self, spectra: Floats, stretch: Floats) -> Floats:
        """Average the table's values over each of our bins.

        Each of the table's bins is weighted by the share of it that ours covers, as XSPEC does.
        """
        distinct = stretch if self._file.takes_scale else stretch[:1]
        shares = self._rebinned(self._edges, np.ones((len(distinct), spectra.shape[1])), distinct)
        floor = np.minimum(spectra.min(axis=1, keepdims=True), 0.0)  # a depth may be negative
        sums = self._rebinned(self._edges, spectra - floor, stretch)
        return sums / np.maximum(shares, 1e-300) + floor

    def _factors(self, spectra: Floats) -> Floats:
        return np.exp(-spectra) if self._kind == "etable" else spectra

    def _ends(self, spectra: Floats, stretch: Floats) -> list[_End]:
        """Find our bins below the table and those above it, with the factors that they get.

        A bin that starts below the table counts as wholly outside it, as it does in XSPEC.
        """
        lo, (first, last) = self._lo * stretch[:, None], self._file.edges[[0, -1]]
        outside = lo < first * (1 - _ROUNDING), lo >= last * (1 - _ROUNDING)
        ends = []
        for bins, place, stated in zip(outside, (0, -1), self._file.outside, strict=True):
            inside = self._factors(spectra[:, [place]])
            # A depth of 0 beyond an opaque end would let the whole continuum through.
            unstated = inside if self._kind == "etable" else 1.0
            ends.append(_End(bins, inside, unstated if stated is None else stated))
        return ends

    def __call__(self, *values: Floats) -> Floats:
        spectra, stretch = self._spectra_and_stretch(values)
        if self._kind == "atable":
            return self._rebinned(self._edges, spectra, stretch)
        binned = self._factors(self._mean(spectra, stretch))
        for end in self._ends(spectra, stretch):
            np.copyto(binned, end.beyond, where=end.bins)
        return binned

    def untabulated(self, *values: Floats) -> Floats:
        """How much of each bin is guessed, or left out, because the table does not reach it.

        That is the greater of what is used there, and of what the table would give if it went on
        as it ends. It is 0 in the bins that the table covers.
        """
        spectra, stretch = self._spectra_and_stretch(values)
        if self._kind != "atable":
            below, above = (
                np.where(end.bins, np.maximum(end.inside, end.beyond), 0.0)
                for end in self._ends(spectra, stretch)
            )
            return below + above
        lo, hi = self._lo * stretch[:, None], self._hi * stretch[:, None]
        (first, last), per_kev = self._file.edges[[0, -1]], spectra / np.diff(self._edges)
        below, above = np.minimum(hi, first) - lo, hi - np.maximum(lo, last)
        return per_kev[:, :1] * np.maximum(below, 0.0) + per_kev[:, -1:] * np.maximum(above, 0.0)
