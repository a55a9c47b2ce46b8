"""Simulated observations of random sources, for the experiments that run the whole fit."""

from dataclasses import replace

import numpy as np

from faintfit.arrays import Floats
from faintfit.data.observation import Background, Observation
from faintfit.engines.quantities import per_count
from faintfit.errors import InputError
from faintfit.forward.folding import Folding
from faintfit.models.flux import Fluxes
from faintfit.models.model import Model
from faintfit.study.settings import StudySettings

TRUE_KT, TRUE_NH = (0.3, 6.0), (0.1, 10.0)


class MockSky:
    """Simulates sources of the default model, spread evenly in the logarithms of kT and nH."""

    def __init__(self, settings: StudySettings):
        self._settings = settings
        self.selection, self.model = settings.selection(), Model()
        self.folding = Folding([self.selection], self.model)
        self.fluxes = Fluxes(self.model, (0.3, 10.0))

    def __reduce__(self) -> tuple[type, tuple[StudySettings]]:
        # A folded model holds functions that cannot be sent, so each worker folds its own.
        return MockSky, (self._settings,)

    def background(self, counts: float) -> Floats:
        """The instrument's background, with so many counts in the band."""
        total = self.selection.background.sum()
        if counts and not total > 0:
            raise InputError("this experiment needs a background in the band. Give --bkg.")
        return self.selection.background * (counts / total if counts else 0.0)

    def source(self, n_src: float, rng: np.random.Generator) -> tuple[dict[str, float], Floats]:
        """A random truth, and its counts in each channel."""
        kt, column = (np.exp(rng.uniform(lo, hi, 1)) for lo, hi in np.log([TRUE_KT, TRUE_NH]))
        shape = self.folding.predict_at(kt[0], column[0])
        factors = per_count(self.fluxes, kt, column, shape.sum().reshape(1, 1))
        truth = {name: n_src * factor.item() for name, factor in factors.items()}
        return {"kT": kt.item(), "nH": column.item(), **truth}, n_src * shape / shape.sum()

    def observe(
        self, source: Floats, background: Floats, measured: float | None, rng: np.random.Generator
    ) -> Observation:
        """Draw an observation. Its background is known, or has about `measured` counts."""
        instrument = self.selection.observation

        def everywhere(values: Floats) -> Floats:
            full = np.zeros(len(instrument.counts))
            full[self.selection.channels] = values
            return full

        seen, ones = None, np.ones(len(instrument.counts))
        if background.any() and measured is None:
            seen = Background(everywhere(background), ones, known=True)
        elif background.any() and measured is not None:
            scale = background.sum() / measured
            seen = Background(
                rng.poisson(everywhere(background) / scale).astype(float), scale * ones
            )
        counts = rng.poisson(everywhere(source + background))
        return replace(instrument, counts=counts, background=seen, default_band=self.selection.band)
