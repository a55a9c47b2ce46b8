"""What a result keeps of its inputs: enough to trace it, and to draw it again."""

import platform
from typing import Any

import numba
import numpy as np
import scipy

import faintfit
from faintfit.arrays import Floats
from faintfit.engines.settings import Settings
from faintfit.forward.folding import Folding
from faintfit.results.frozen import rounded


def record(folding: Folding, settings: Settings, source: Floats | None) -> dict[str, Any]:
    """The result's `inputs`, `settings`, `versions` and `spectra`."""
    inputs, spectra = [], []
    for selection, part in zip(folding.selections, folding.slices, strict=True):
        own = None if source is None else source[part]
        background = float(selection.background.sum())
        observation, kappa = selection.observation, selection.kappa
        inputs.append(
            {
                "name": observation.name,
                "telescope": observation.telescope,
                "instrument": observation.instrument,
                "exposure": observation.exposure,
                "band": selection.band,
                "channels": len(selection.channels),
                "counts": int(selection.counts.sum()),
                "background_counts": background,
                "predicted_counts": background + (0.0 if own is None else float(own.sum())),
                "kappa_range": None if kappa is None else (kappa.min(), kappa.max()),
                "origin": observation.inputs,
            }
        )
        spectra.append(
            {
                "name": observation.name,
                "energy_lo": rounded(selection.energy_lo, 6),
                "energy_hi": rounded(selection.energy_hi, 6),
                "counts": selection.counts.tolist(),
                "source": None if own is None else rounded(own),
                "background": rounded(selection.background),
                "background_scale": float(selection.background_scale.mean()),
            }
        )
    return {
        "inputs": {"observations": inputs},
        "settings": {**folding.model.describe(), **settings.describe()},
        "versions": {
            "faintfit": faintfit.__version__,
            "python": platform.python_version(),
            **{module.__name__: module.__version__ for module in (np, scipy, numba)},
        },
        "spectra": spectra,
    }
