"""One spectrum with everything needed to fit it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from faintfit.arrays import Floats, Ints, Mask
from faintfit.console import for_console
from faintfit.data.array_input import numbers, one_for_each, positive, response_from_arrays
from faintfit.data.photons import Photons
from faintfit.errors import InputError
from faintfit.formats.ogip.response import Response, default_band
from faintfit.formats.ogip.spectrum import MAX_COUNTS_IN_CHANNEL, are_whole
from faintfit.results.records import Picture, SourceImage


@dataclass(frozen=True, eq=False)
class Background:
    """Counts from a source-free region; `scale` times them are expected in the source region.

    A `known` background is a model, not Poisson data: it is neither smoothed nor redrawn. One that
    was chosen with a PSF may have a `systematic`: the width of the logarithm of its scale.
    """

    counts: Floats
    scale: Floats
    known: bool = False
    systematic: float = 0.0


@dataclass(frozen=True, eq=False)
class Observation:
    """The counts, response and background of a source. Arrays have an entry for each channel.

    `counts` are those of the source region, `exposure` is the live time in seconds, and `usable`
    marks the channels that may be fitted. `inputs` names the files and cuts that were used, and
    `warnings` holds anything that was doubtful in them. An observation from an event list keeps
    its `photons`, unless it is copied with other counts.
    """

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
    position: tuple[float, float] | None = None  # of the source: RA and Dec in J2000 degrees
    pointing: tuple[float, float] | None = None  # likewise, of the observation's target
    region_size: float | None = None  # a spectrum's BACKSCAL, or an event list's pixels
    photons: Photons | None = None
    image: SourceImage | None = None  # what a PSF has shown of the source
    picture: Picture | None = None  # of the events around it

    def __post_init__(self) -> None:
        if self.photons is not None and not self.photons.add_up_to(self.counts):
            object.__setattr__(self, "photons", None)

    @property
    def in_default_band(self) -> Mask:
        """Whether the centre of each channel lies in the default band."""
        centres = (self.response.channel_lo + self.response.channel_hi).astype(float) / 2
        return (centres >= self.default_band[0]) & (centres <= self.default_band[1])

    def __repr__(self) -> str:
        what = " ".join(filter(None, (self.name, self.telescope, self.instrument)))
        background = "with" if self.background else "no"
        return for_console(
            f"<Observation {what}: {self.counts[self.usable].sum()} counts in "
            f"{np.count_nonzero(self.usable)} channels, {self.exposure:g} s, "
            f"{background} background>"
        )

    @classmethod
    def from_arrays(
        cls,
        counts: ArrayLike,
        *,
        exposure: float,
        response: Response | None = None,
        channel_edges: ArrayLike | None = None,
        energy_edges: ArrayLike | None = None,
        matrix: Any = None,
        area: ArrayLike | None = None,
        background: ArrayLike | None = None,
        background_scale: ArrayLike | None = None,
        background_known: bool | None = None,
        usable: ArrayLike | None = None,
        name: str = "arrays",
        telescope: str = "",
        instrument: str = "",
    ) -> "Observation":
        """Make an observation from whole counts in each channel and an exposure in seconds.

        Give the `response` of another observation, or describe one:

        - `channel_edges`: n + 1 edges in keV, or a tuple (lower edges, upper edges).
        - `matrix`: dense or sparse, (channels, energy bins); perfect resolution if left out.
        - `energy_edges`: the matrix's bins of photon energy; the channels' if left out.
        - `area`: cm², one number or one for each energy bin, unless the matrix holds it.

        `background_scale` (one number, or one for each channel) times `background` is expected
        in the source region. A background that is not whole counts is a known model;
        `background_known=True` says the same of one that is. `usable` masks channels. The arrays
        are copied, and Astropy quantities are converted.
        """
        described = any(part is not None for part in (channel_edges, energy_edges, matrix, area))
        if response is None and channel_edges is not None:
            response = response_from_arrays(channel_edges, energy_edges, matrix, area)
        elif described or not isinstance(response, Response):
            raise InputError(
                "response: give either `response`, as another observation has it, or "
                "`channel_edges` with `area` or `matrix`."
            )
        size = len(response.channels)
        values = one_for_each("counts", numbers("counts", counts), size, "channels")
        if not are_whole(values) or values.max() > MAX_COUNTS_IN_CHANNEL:
            raise InputError(
                "counts: are not whole counts, so they are not Poisson data. Give the counts "
                "as detected, and the background as `background`."
            )
        seconds = numbers("exposure", exposure, "s")
        if seconds.ndim or seconds == 0:
            raise InputError("exposure: is not one number above zero. Give the live time in s.")
        mask = np.ones(size) if usable is None else numbers("usable", usable)
        if not (
            np.isin(one_for_each("usable", mask, size, "channels"), (0, 1)).all() and mask.any()
        ):
            raise InputError("usable: must be true or false for each channel, and true for some.")
        telescope, instrument = telescope or response.telescope, instrument or response.instrument
        return cls(
            counts=np.rint(values).astype(np.int64),
            response=response,
            exposure=float(seconds),
            area_scale=np.ones(size),
            usable=mask.astype(bool),
            default_band=default_band(telescope, instrument, response),
            background=_background_from_arrays(
                background, background_scale, background_known, size
            ),
            name=name,
            telescope=telescope,
            instrument=instrument,
            warnings=response.warnings,
        )


def _background_from_arrays(
    counts: ArrayLike | None, scale: ArrayLike | None, known: bool | None, size: int
) -> Background | None:
    if counts is None:
        if scale is not None or known:
            raise InputError("background: is missing, though it is described. Give its counts.")
        return None
    values = one_for_each("background", numbers("background", counts), size, "channels")
    whole = are_whole(values)
    if known is None:
        known = not whole
    if not known and not whole:
        raise InputError(
            "background: is not whole counts, so it cannot be Poisson data. Give the counts as "
            "detected, or leave `background_known` out."
        )
    # A forgotten scale would be a silently wrong background; a model is usually scaled already.
    if scale is None and not known:
        raise InputError(
            "background_scale: is missing. Give the source's exposure times its region's area, "
            "divided by the same for the background."
        )
    scales = positive(
        "background_scale", numbers("background_scale", 1 if scale is None else scale)
    )
    scales = one_for_each("background_scale", scales, size, "channels", scalar=True)
    return Background(values if known else np.rint(values), scales, known)
