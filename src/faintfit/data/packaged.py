"""The one real observation inside the package: an instrument to simulate, and a source to fit."""

from dataclasses import replace
from functools import cache
from typing import Literal

import numpy as np
from scipy.sparse import csc_array, csr_array

from faintfit.data.observation import Background, Observation
from faintfit.errors import InputError
from faintfit.formats.ogip.response import Response, default_band
from faintfit.models.packaged_tables import packaged_table

ORIGIN = "packaged EPIC-pn (XMM-Newton observation 0693760101)"
EXAMPLE_CREDIT = "CXOU J235750.9-3237 in ESA's XMM-Newton observation 0693760101"


@cache
def _response() -> Response:
    table = packaged_table("epic_pn")
    channels = len(table["channel_lo"])
    # Each energy bin's channels are stored as differences, which compress well.
    rows = np.cumsum(table["channel_steps"], dtype=np.int32)
    matrix = csc_array(
        (table["areas"].astype(float), rows, table["starts"]),
        shape=(channels, len(table["energy_lo"])),
    )
    return Response(
        energy_lo=table["energy_lo"].astype(float),
        energy_hi=table["energy_hi"].astype(float),
        channels=np.arange(channels),
        channel_lo=table["channel_lo"].astype(float),
        channel_hi=table["channel_hi"].astype(float),
        matrix=csr_array(matrix),
        telescope="XMM",
        instrument="EPN",
    )


def packaged_instrument() -> Observation:
    """Return EPIC-pn (medium filter, full frame) with a real background, and no source counts."""
    table, response = packaged_table("epic_pn"), _response()
    channels = len(response.channels)
    return Observation(
        counts=np.zeros(channels, dtype=np.int64),
        response=response,
        exposure=float(table["exposure"]),
        area_scale=np.ones(channels),
        usable=np.ones(channels, dtype=bool),
        default_band=(0.3, 7.5),
        background=Background(
            counts=table["background"].astype(float),
            scale=np.full(channels, float(table["background_scale"])),
        ),
        name="EPIC-pn",
        telescope=response.telescope,
        instrument=response.instrument,
        inputs={"response": ORIGIN, "background": ORIGIN},
    )


def example_spectrum(part: int | Literal["whole"] = 0) -> Observation:
    """Return real photons to practise on, from the EPIC-pn camera of ESA's XMM-Newton.

    The source is CXOU J235750.9-3237, in observation 0693760101. Its photons and those of the
    background region were dealt at random into a hundred faint parts, each of which has a
    hundredth of the exposure.

    Args:
        part: a number from 0 to 99, or "whole" for the spectrum as it was observed.

    >>> round(faintfit.example_spectrum().exposure)
    203
    >>> int(faintfit.example_spectrum("whole").counts.sum())
    11526
    """
    instrument, table = packaged_instrument(), packaged_table("example_pn")
    parts = len(table["counts"])
    if isinstance(part, str) and part == "whole":
        chosen, name = list(range(parts)), EXAMPLE_CREDIT
    elif isinstance(part, int | np.integer) and not isinstance(part, bool) and 0 <= part < parts:
        chosen, name = [int(part)], f"part {part} of {EXAMPLE_CREDIT}"
    else:
        raise InputError(f'part: {part!r} is unknown. Give 0 to {parts - 1}, or "whole".')
    assert instrument.background is not None
    return replace(
        instrument,
        counts=table["counts"][chosen].sum(axis=0, dtype=np.int64),
        exposure=instrument.exposure * (len(chosen) / parts),
        # Both regions keep the same share of their exposure, so the scale stays as it is.
        background=replace(
            instrument.background, counts=table["background"][chosen].sum(axis=0, dtype=float)
        ),
        usable=table["usable"].copy(),
        default_band=default_band(instrument.telescope, instrument.instrument, instrument.response),
        name=name,
        inputs={"spectrum": ORIGIN, **instrument.inputs},
    )
