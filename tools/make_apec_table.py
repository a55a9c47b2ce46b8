"""Rebuild models/tables/apec.npz from AtomDB 3.0.9 in FAINTFIT_SHARED/calibration."""

import numpy as np
from xspec_library import MODEL_TABLES, shared_folder

from faintfit.models.components.atomdb import derive_table, find_release

if __name__ == "__main__":
    table = derive_table(*find_release(shared_folder() / "calibration"))
    # Not compressed: every run reads it, and the wheel compresses it anyway.
    np.savez(MODEL_TABLES / "apec.npz", **table.to_arrays())
    for part in ("continuum", "lines", "cells"):
        print(f"{part}: {len(getattr(table, part).x)} points")
