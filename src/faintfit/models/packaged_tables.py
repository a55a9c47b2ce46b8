"""The tables shipped in `tables/`. The scripts in the project's `tools/` rebuild them."""

from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
from numpy.typing import NDArray


@cache
def packaged_table(name: str) -> dict[str, NDArray[Any]]:
    """The read-only arrays of one table."""
    with files("faintfit.models").joinpath("tables", f"{name}.npz").open("rb") as stream:
        arrays = dict(np.load(stream))
    for array in arrays.values():
        array.flags.writeable = False
    return arrays
