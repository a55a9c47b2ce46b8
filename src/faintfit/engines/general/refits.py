"""Refits of simulated data under any model."""

from dataclasses import replace

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.engines.general.climbing import climb
from faintfit.engines.general.likelihood import MixtureLikelihood, Points
from faintfit.engines.general.mixture import Mixture
from faintfit.engines.general.search import thinned
from faintfit.engines.repeats import Repeats
from faintfit.forward.term_spectra import GroupedChannels
from faintfit.stats.datasets import DataSets
from faintfit.stats.lattice import Lattice
from faintfit.stats.search import best_fits

_TEMPLATES = 4096
_TOLERANCE = 0.01  # in log likelihood


class MixtureRepeats(Repeats):
    """The plane's kernel picks each data set's start among the `points`, and a climb ends it."""

    def __init__(
        self, fitted: Mixture, background: Floats, seed: int, size: int, points: Points
    ) -> None:
        folding = fitted.channels.folding
        super().__init__(folding, background, seed, size)
        channels = GroupedChannels.between(folding, self.edges)
        exact = not any(fitted.tabulated)
        self._mixture = Mixture(channels, fitted.space, fitted.fluxes, False, exact)
        starts = thinned(points, _TEMPLATES)
        # Another data set may have counts where the observed one has none to spare.
        self._starts = replace(starts, amplitudes=np.maximum(starts.amplitudes, 1.0))
        spectra = self._mixture.spectra(starts.x, self._starts.amplitudes)
        self._lattice = Lattice(spectra / np.maximum(spectra.sum(axis=1, keepdims=True), 1e-200))

    def refit(self, counts: Ints, backgrounds: Floats) -> Floats:
        nearest = best_fits(self._lattice, DataSets.from_counts(counts, backgrounds), threads=1)
        starts = self._starts[nearest.index]
        likelihood = MixtureLikelihood(self._mixture, counts.astype(float), backgrounds)
        problems = likelihood.problems(starts.x, starts.amplitudes)
        found = climb(
            likelihood, replace(problems, data_set=np.arange(len(counts))), _TOLERANCE, 25
        )
        return self._mixture.spectra(found.x, found.amplitudes) + backgrounds
