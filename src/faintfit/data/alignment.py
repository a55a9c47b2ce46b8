"""Put the channels of a spectrum on those of a response, if they are the same channels."""

from dataclasses import dataclass

import numpy as np

from faintfit.arrays import Ints
from faintfit.errors import InputError
from faintfit.flags import Caution, Flag
from faintfit.formats.missions import check_same_instrument, mismatch
from faintfit.formats.ogip.response import Response
from faintfit.formats.ogip.spectrum import Spectrum

_REMEDY = "Use the response that was made for this spectrum"


@dataclass(frozen=True, eq=False)
class Alignment:
    positions: Ints  # of the spectrum's channels among the response's; -1 if not there
    size: int
    warnings: tuple[Caution, ...]

    def place(self, values: np.ndarray, fill: float = 0) -> np.ndarray:
        """Return a value for each response channel, which is `fill` where the spectrum has none."""
        placed = np.full(self.size, fill, values.dtype)
        inside = self.positions >= 0
        placed[self.positions[inside]] = values[inside]
        return placed


def _width_differs(spectrum: Spectrum, response: Response) -> float | None:
    """Return the response's channel width in eV, if an EPIC spectrum was binned to another."""
    if not spectrum.channel_width or not spectrum.origin.instrument.upper().startswith("E"):
        return None
    if spectrum.origin.channel_type != "PI":
        return None
    width = 1e3 * float(np.median(response.channel_hi - response.channel_lo))
    return width if abs(width / spectrum.channel_width - 1) > 0.1 else None


def align(spectrum: Spectrum, response: Response, allow_mismatch: bool) -> Alignment:
    """Match channels by their numbers; refuse another instrument or another binning."""
    warnings = []
    for origin in response.origins:
        warnings += check_same_instrument(spectrum.origin, origin, allow_mismatch)
    rmf = response.origins[0].file if response.origins else "the response"
    size, first = len(response.channels), int(response.channels[0])
    detector = response.detector_channels or size
    rows, channels = len(spectrum.counts), spectrum.channels
    theirs = f"{rmf} has other channels, {first} to {first + size - 1}"

    if channels is None:
        if rows != size:
            raise InputError(f"{spectrum.name}: has {rows} channels, but {theirs}. {_REMEDY}.")
        channels = response.channels
    lowest, highest = int(channels.min()), int(channels.max())
    differ = f"{spectrum.name}: has channels {lowest} to {highest}, but {theirs}"
    positions = channels - first
    outside = (positions < 0) | (positions >= size)
    stated = spectrum.detector_channels
    if outside.any() and rows == size == highest - lowest + 1 and abs(lowest - first) == 1:
        remedy = "Renumber the spectrum's channels if only the counting differs"
        warnings.append(mismatch(differ, remedy, allow_mismatch))
        positions = channels - lowest
    elif outside.any():
        # Only a response that lists a part of the same detector may leave channels out.
        if not size < detector == (stated or rows):
            raise InputError(f"{differ}. {_REMEDY}.")
        positions = np.where(outside, -1, positions)
    elif rows < size and stated not in (size, detector):
        # A file cut to a range may count only its own rows. From the first channel on, though,
        # fewer channels are more likely to be wider ones.
        if stated in (None, rows) and lowest > first + 1:
            warnings.append(
                Caution(Flag.CHANNELS_ASSUMED, f"{differ}; they were taken to be a part of those.")
            )
        else:
            warnings.append(mismatch(differ, _REMEDY, allow_mismatch))
    if width := _width_differs(spectrum, response):
        cause = (
            f"{spectrum.name}: has channels of {spectrum.channel_width:g} eV, "
            f"but {rmf} has other channels, of {width:.3g} eV"
        )
        warnings.append(mismatch(cause, _REMEDY, allow_mismatch))
    return Alignment(positions, size, tuple(warnings))
