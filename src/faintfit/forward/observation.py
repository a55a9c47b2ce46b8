"""One spectrum with everything needed to fit it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from faintfit.arrays import Floats, Ints, Mask
from faintfit.formats.response import Response


@dataclass(frozen=True, eq=False)
class Background:
    """Counts from a source-free region; `scale` times them are expected in the source region.

    A `known` background is a model, not Poisson data: it is neither smoothed nor redrawn.
    """

    counts: Floats
    scale: Floats
    known: bool = False


@dataclass(frozen=True, eq=False)
class Observation:
    """Counts, response and background. Every array has one entry for each response channel."""

    counts: Ints
    response: Response
    exposure: float  # live seconds
    area_scale: Floats
    usable: Mask  # false for bad quality, and for channels that the spectrum does not hold
    default_band: tuple[float, float]  # keV
    background: Background | None = None
    name: str = ""
    telescope: str = ""
    instrument: str = ""
    inputs: Mapping[str, object] = field(default_factory=dict)  # files and cuts used; JSON values
    warnings: tuple[str, ...] = ()
