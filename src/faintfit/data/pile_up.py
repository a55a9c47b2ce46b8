"""Notice a source so bright that two of its photons are often read as one.

What counts is the number of photons in one frame and one island of 3 by 3 pixels of the detector.
docs/flags.md gives the sources of the limits.
"""

import math
from dataclasses import dataclass

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.data.squares import count_in_squares, in_square
from faintfit.flags import Caution, Flag
from faintfit.formats.events.event_list import EventTable
from faintfit.formats.events.readout import acis_off_axis, is_dispersed, read_readout
from faintfit.formats.ogip.spectrum import SpectrumTable


@dataclass(frozen=True)
class _Camera:
    pixel: float  # of the detector, in the sky's pixels
    core_share: float  # of a point source on the axis, in its brightest island
    limit: float  # counts in that island and one frame


_CAMERAS = {
    "ACIS": _Camera(pixel=1.0, core_share=0.9, limit=0.1),
    "EMOS": _Camera(pixel=22.0, core_share=0.065, limit=0.1),
    "EPN": _Camera(pixel=82.0, core_share=0.33, limit=0.1),
    "XRT": _Camera(pixel=1.0, core_share=0.2, limit=0.25),
}
_ACIS_ISLAND = 0.83  # arcseconds: the radius of a circle with an island's area
_FEWEST_EVENTS, _MOST_EVENTS = 10, 200_000
_FRAMES_IN_A_BIN = 20
_CONSEQUENCE = (
    "Photons that arrive together are read as one or lost, so the spectrum comes out too hard and "
    "the flux too low. Leave out the core with an annulus, and use an ARF made for that region."
)


def _counts_in_own_frame(times: Floats, frame: float) -> float:
    """Return the counts a frame at which the average photon arrived, which a flare raises.

    Piled photons leave one event, so single frames cannot show this; longer bins do.
    """
    counts = np.unique(np.floor(times / (_FRAMES_IN_A_BIN * frame)), return_counts=True)[1]
    return float(counts @ (counts - 1) / len(times) / _FRAMES_IN_A_BIN)


def pile_up_in_events(name: str, events: EventTable, rows: Ints, exposure: float) -> list[Caution]:
    """Warn if the brightest island among these rows of the list is over its camera's limit."""
    readout = events.readout
    if readout is None or len(rows) < _FEWEST_EVENTS:
        return []
    camera, stride = _CAMERAS[readout.camera], math.ceil(len(rows) / _MOST_EVENTS)
    rows, share, where = rows[::stride], camera.core_share, "if it is a point source"
    if events.x is not None and events.y is not None:
        places = np.column_stack([events.x[rows], events.y[rows]]).astype(float)
        middles, totals = count_in_squares(places, camera.pixel)
        island = in_square(places, middles[totals.argmax()], camera.pixel)
        if len(island) < _FEWEST_EVENTS:
            return []
        rows, share = rows[island], 1.0
        where = "at ({:.1f}, {:.1f})".format(*places[island].mean(axis=0))
    chip = None if events.chip is None else int(np.median(events.chip[rows]))
    frame = readout.frame_seconds.get(chip) or readout.frame_seconds.get(None)
    if frame is None:
        return []
    steady = len(rows) * frame / exposure
    varying = 0.0 if events.time is None else _counts_in_own_frame(events.time[rows], frame)
    in_island = max(steady, varying) * stride * share
    if in_island < camera.limit:
        return []
    flares = varying > 2 * steady
    text = (
        f"{name}: its brightest 3×3 pixels, {where}, get {in_island:.2f} counts in a frame of "
        f"{frame:.3g} s{' while it is bright' * flares}, and pile-up matters from "
        f"{camera.limit:g}. {_CONSEQUENCE}{' Or choose the faint times with --time.' * flares}"
    )
    return [Caution(Flag.PILE_UP, text)]


def _acis_core_share(off_axis: float) -> float:
    """Return the share of light in 3×3 pixels, for a Gaussian as wide as Chandra's image."""
    half_light = 0.43 - 0.10 * off_axis + 0.05 * off_axis**2
    return 1 - 0.5 ** ((_ACIS_ISLAND / half_light) ** 2)


def pile_up_in_spectrum(spectrum: SpectrumTable, net_rate: float) -> list[Caution]:
    """Warn if a point source with these counts a second would be over its camera's limit."""
    readout = read_readout(spectrum.table, [])
    if readout is None:
        return []
    camera, frame = _CAMERAS[readout.camera], readout.frame_seconds[None]
    in_frame, share = net_rate * frame, camera.core_share
    if in_frame * share < camera.limit or is_dispersed(spectrum.table):
        return []
    if readout.camera == "ACIS":
        share = min(share, _acis_core_share(acis_off_axis(spectrum.table)))
    if in_frame * share < camera.limit:
        return []
    text = (
        f"{spectrum.name}: has {in_frame:.2f} counts in a frame of {frame:.3g} s, and a point "
        f"source piles up from {camera.limit / share:.2g}. {_CONSEQUENCE} If you have done so, or "
        "the source is extended, this does not apply."
    )
    return [Caution(Flag.PILE_UP, text)]
