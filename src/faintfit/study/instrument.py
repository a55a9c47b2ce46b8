"""The instrument that a study simulates: the packaged one, or the user's."""

from dataclasses import replace

import numpy as np

from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.flags import Caution, Flag
from faintfit.formats.names import means_none
from faintfit.forward.observation import Background, Observation
from faintfit.forward.packaged import packaged_instrument
from faintfit.forward.reading import read_instrument

_FLAT = Caution(
    Flag.BACKGROUND_MODEL,
    "No background file was given: the simulated background is flat in energy.",
)


def load_instrument(
    rmf: PathLike | None, arf: PathLike | None, bkg: PathLike | None, allow_mismatch: bool
) -> Observation:
    """An observation without source counts. Only the shape of its background matters.

    With a response but no `bkg`, the background is flat in energy.
    """
    if rmf is None:
        for path in (arf, bkg):
            if path is not None and not means_none(path):
                raise InputError(f"{path}: does not go with the packaged response. Give --rmf too.")
        return packaged_instrument()
    instrument = read_instrument(rmf, arf, bkg, allow_mismatch=allow_mismatch)
    if bkg is not None:
        return instrument
    widths = np.abs(instrument.response.channel_hi - instrument.response.channel_lo)
    flat = Background(widths, np.ones(len(widths)), known=True)
    return replace(instrument, background=flat, warnings=(*instrument.warnings, _FLAT))
