"""The fitted model as E²F(E), with its interval at each energy, for the unfolded spectrum."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from faintfit.arrays import Floats
from faintfit.engines.solution import Solution
from faintfit.forward.folding import Folding
from faintfit.models.mean_model import MeanModel
from faintfit.results.frozen import rounded
from faintfit.results.records import ModelSpectrum, PosteriorSummary
from faintfit.stats.counting import chi2_quantile
from faintfit.units import ERG_PER_KEV

_BINS = 150
_LOWEST_ENERGY = 0.05  # keV; a first channel may start at 0
_MOST_BANDS = 6  # of spectra with models of their own


class _Unfolded:
    """E²F(E) of a folding's model, in bins that cover the fitted channels."""

    def __init__(self, folding: Folding) -> None:
        self._model, self._parameters = model, parameters = folding.model, folding.parameters
        high = max(float(each.energy_hi.max()) for each in folding.selections)
        low = min(float(each.energy_lo.min()) for each in folding.selections)
        self.band = max(low, min(_LOWEST_ENERGY, high / 2)), high
        self.spectra = len(folding.selections) if parameters.copies or parameters.constants else 1
        edges: Floats = np.geomspace(*self.band, _BINS + 1)
        self._seen: Floats | None = None
        if isinstance(model, MeanModel):
            edges, self._seen = model.seen_in(edges)
        self._binned = model.on_grid(edges[:-1], edges[1:])
        self._ergs = ERG_PER_KEV * np.sqrt(edges[:-1] * edges[1:]) / math.log(edges[1] / edges[0])

    def terms(self, values: Mapping[str, Any], spectrum: int) -> list[Floats]:
        """Each term as one spectrum has it, as (points, bins)."""
        own = self._parameters.seen_by(values, spectrum)
        constant = self._parameters.constant_of(values, spectrum)
        found: list[Floats] = [
            np.reshape(own[it.norm] * constant, (-1, 1))
            * self._binned.absorbed(it, own)
            * self._ergs
            for it in self._model.terms
        ]
        return found if self._seen is None else [each @ self._seen for each in found]

    def totals(self, values: Mapping[str, Any]) -> Floats:
        """The whole model at each point, for one spectrum after another."""
        totals = (sum(self.terms(values, index)) for index in range(self.spectra))
        return np.hstack(np.broadcast_arrays(*totals))


def _sampled_values(folding: Folding, samples: Mapping[str, Any]) -> dict[str, Any]:
    parameters = folding.parameters
    arrays = {name: np.array(each, float) for name, each in samples.items()}
    return parameters.with_ties(parameters.lowest | arrays)


def model_spectra(
    solution: Solution, root: float | None, posterior: PosteriorSummary | None
) -> tuple[ModelSpectrum, ...]:
    """Describe the model of all spectra, or of each if they differ.

    The band holds the central part of a `posterior`. Otherwise it holds every model within `root`²
    in 2ΔL, which by default is Wilks' threshold.
    """
    unfolded, level = _Unfolded(solution.folding), solution.settings.level
    ends: Any = None
    if solution.settings.interval_kind and unfolded.spectra <= _MOST_BANDS:
        if posterior and posterior.samples:
            totals = unfolded.totals(_sampled_values(solution.folding, posterior.samples))
            ends = np.quantile(totals, [(1 - level) / 2, (1 + level) / 2], axis=0)
        else:
            ends = solution.extent(unfolded.totals, root or math.sqrt(chi2_quantile(level, 1)))
        ends = np.reshape(ends, (2, unfolded.spectra, _BINS))
    found = []
    for index in range(unfolded.spectra):
        terms = np.vstack(unfolded.terms(solution.best, index))
        low, high = (None, None) if ends is None else map(rounded, ends[:, index])
        found.append(
            ModelSpectrum(
                band=unfolded.band,
                best=rounded(terms.sum(axis=0)),
                terms=tuple(map(rounded, terms)) if len(terms) > 1 else (),
                low=low,
                high=high,
            )
        )
    return tuple(found)
