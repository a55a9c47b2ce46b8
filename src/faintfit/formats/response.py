"""An instrument's response: effective area and redistribution in one matrix."""

from dataclasses import dataclass

from scipy.sparse import csr_array

from faintfit.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Response:
    """Counts in each channel for one photon per cm² in each energy bin.

    Energies are in keV. The energy bins of several matrices stand one after another, so
    they need not be sorted or contiguous. `energy_lo` is always above zero.
    """

    energy_lo: Floats
    energy_hi: Floats
    channels: Ints
    channel_lo: Floats
    channel_hi: Floats
    matrix: csr_array  # (channels, energy bins), cm²
    telescope: str = ""
    instrument: str = ""
