"""What a result keeps of its inputs: enough to trace it, and to draw it again."""

import platform
from importlib import metadata

import numba
import numpy as np
import scipy

import faintfit
from faintfit.arrays import Floats
from faintfit.forward.folding import Folding
from faintfit.results.frozen import rounded
from faintfit.results.records import FittedSpectrum, Inputs, ObservationUsed, Picture


def inputs(folding: Folding, source: Floats | None) -> Inputs:
    used = []
    for selection, part in zip(folding.selections, folding.slices, strict=True):
        background = float(selection.background.sum())
        observation, kappa = selection.observation, selection.kappa
        used.append(
            ObservationUsed(
                name=observation.name,
                telescope=observation.telescope,
                instrument=observation.instrument,
                exposure=observation.exposure,
                band=selection.band,
                channels=len(selection.channels),
                counts=int(selection.counts.sum()),
                background_counts=background,
                predicted_counts=background
                + (0.0 if source is None else float(source[part].sum())),
                kappa_range=None if kappa is None else (kappa.min(), kappa.max()),
                origin=observation.inputs,
                background_bins=len(selection.bins.counts)
                if selection.is_counted and selection.bins
                else None,
                background_scale_factor=selection.scale_factor,
                position=observation.position,
            )
        )
    return Inputs(observations=tuple(used))


def spectra(folding: Folding, terms: Floats | None) -> tuple[FittedSpectrum, ...]:
    """The counts and model of each spectrum. `terms` holds each term's counts in every channel."""
    return tuple(
        FittedSpectrum(
            name=selection.observation.name,
            energy_lo=rounded(selection.energy_lo, 6),
            energy_hi=rounded(selection.energy_hi, 6),
            counts=tuple(selection.counts.tolist()),
            source=None if terms is None else rounded(terms[:, part].sum(axis=0)),
            background=rounded(selection.background),
            background_scale=float(selection.background_scale.mean()),
            terms=() if terms is None or len(terms) == 1 else tuple(map(rounded, terms[:, part])),
        )
        for selection, part in zip(folding.selections, folding.slices, strict=True)
    )


def pictures(folding: Folding) -> tuple[Picture, ...]:
    """The picture of each event list. Its blocks all have the same one."""
    found = (each.observation.picture for each in folding.selections)
    return tuple({id(each): each for each in found if each}.values())


def versions(with_library: bool = False) -> dict[str, str]:
    library = {"xspectrampoline": metadata.version("xspectrampoline")} if with_library else {}
    return {
        "faintfit": faintfit.__version__,
        "python": platform.python_version(),
        **{module.__name__: module.__version__ for module in (np, scipy, numba)},
        **library,
    }
