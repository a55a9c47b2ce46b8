"""The one real instrument inside the package, for the demo and for simulations."""

from functools import cache

import numpy as np
from scipy.sparse import csc_array, csr_array

from faintfit.data.observation import Background, Observation
from faintfit.formats.response import Response
from faintfit.models.packaged_tables import packaged_table

ORIGIN = "packaged EPIC-pn (XMM-Newton observation 0693760101)"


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
    """EPIC-pn (medium filter, full frame) with a real background, and no source counts."""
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
