"""The instrument that a study simulates: the packaged one, or the user's."""

from dataclasses import replace

import numpy as np

from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.formats.response import read_response
from faintfit.forward.observation import Background, Observation
from faintfit.forward.packaged import packaged_instrument
from faintfit.forward.reading import read_spectrum
from faintfit.study.settings import PAPER_BAND


def is_none(path: PathLike | None) -> bool:
    return isinstance(path, str) and path.lower() == "none"


def load_instrument(
    rmf: PathLike | None = None, arf: PathLike | None = None, bkg: PathLike | None = None
) -> Observation:
    """An observation without source counts. Only the shape of its background matters.

    With a response but no `bkg`, the background is flat in energy.
    """
    has_background = bkg is not None and not is_none(bkg)
    if rmf is None:
        if arf is not None or has_background:
            raise InputError(
                f"{arf or bkg}: it cannot be used with the packaged response. Give --rmf too."
            )
        return packaged_instrument()
    arf = None if is_none(arf) else arf
    inputs = {"rmf": str(rmf), "arf": arf and str(arf), "bkg": str(bkg) if has_background else None}
    if bkg is not None and has_background:
        sky = read_spectrum(bkg, bkg="none", rmf=rmf, arf=arf or "none")
        background = Background(sky.counts.astype(float), np.ones(len(sky.counts)))
        return replace(sky, counts=np.zeros_like(sky.counts), background=background, inputs=inputs)
    response = read_response(rmf, arf)
    ones = np.ones(len(response.channels))
    flat = "No background file was given: the simulated background is flat in energy."
    return Observation(
        counts=np.zeros(len(ones), np.int64),
        response=response,
        exposure=1.0,
        area_scale=ones,
        usable=ones > 0,
        default_band=PAPER_BAND,
        background=Background(np.abs(response.channel_hi - response.channel_lo), ones, known=True),
        telescope=response.telescope,
        instrument=response.instrument,
        inputs=inputs,
        warnings=() if is_none(bkg) else (flat,),
    )
