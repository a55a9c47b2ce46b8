"""Rebuild models/tables/example_pn.npz from FAINTFIT_SHARED/calibration/xmm-pn.

Each photon of the source region and of the background region is dealt at random to one of a
hundred parts. So each part is distributed like an observation with a hundredth of the exposure,
and the parts add up to the whole. The response is that of epic_pn.npz.
"""

import numpy as np
from xspec_library import MODEL_TABLES, shared_folder

from faintfit import read_spectrum

PARTS = 100


def main():
    observed = read_spectrum(shared_folder() / "calibration" / "xmm-pn" / "PN.pha")
    rng = np.random.default_rng(0)

    def dealt(counts):
        return rng.multinomial(counts.astype(int), np.full(PARTS, 1 / PARTS)).T.astype(np.uint8)

    np.savez_compressed(
        MODEL_TABLES / "example_pn.npz",
        counts=dealt(observed.counts),
        background=dealt(observed.background.counts),
        usable=observed.usable,
    )


if __name__ == "__main__":
    main()
