"""The parameters that several built-in components have."""

from faintfit.models.parameter import Parameter, Sampling
from faintfit.units import COLUMN

# Columns far below this (10²² cm⁻²) absorb little, so the column's coordinate turns linear there.
COLUMN_KNEE = 0.02
NH = Parameter(
    "nH",
    (0.0, 200.0),
    COLUMN,
    limits=(0.0, 1e4),
    typical=0.1,
    sampling=Sampling(logarithmic=True, offset=COLUMN_KNEE, resolution=0.3, step=0.15),
)
# These two belong to the whole model.
ABUND = Parameter(
    "abund",
    (0.0, 5.0),
    held=1.0,
    limits=(0.0, 1000.0),
    typical=1.0,
    sampling=Sampling(logarithmic=True, offset=0.2, resolution=0.35, linear=True),
)
REDSHIFT = Parameter(
    "redshift",
    (0.0, 5.0),
    held=0.0,
    limits=(0.0, 20.0),
    sampling=Sampling(logarithmic=True, offset=1.0, resolution=0.015),
)

PLASMA_KT = Parameter(
    "kT",
    (0.05, 20.0),
    "keV",
    limits=(0.001, 200.0),
    typical=1.0,
    cold_below=0.2,
    sampling=Sampling(logarithmic=True, resolution=0.2, step=0.15, jagged=True),
)
# A Wien tail needs a fine step.
BLACK_BODY_KT = Parameter(
    "kT",
    (0.02, 10.0),
    "keV",
    limits=(0.001, 200.0),
    typical=1.0,
    sampling=Sampling(logarithmic=True, resolution=0.2, step=0.11),
)
GAMMA = Parameter(
    "gamma",
    (-2.0, 6.0),
    limits=(-10.0, 10.0),
    typical=2.0,
    sampling=Sampling(logarithmic=False, resolution=0.3, step=0.3),
)
ENERGY = Parameter(
    "energy",
    (0.1, 100.0),
    "keV",
    limits=(0.01, 1e4),
    typical=6.4,
    in_band=True,
    sampling=Sampling(logarithmic=True, offset=2.0, resolution=0.012, step=0.004),
)
SIGMA = Parameter(
    "sigma",
    (0.0, 2.0),
    "keV",
    held=0.05,
    limits=(0.0, 20.0),
    typical=0.05,
    sampling=Sampling(logarithmic=True, offset=0.05, resolution=0.3),
)
# Where a continuum bends. Outside the band, all values would fit alike.
BREAK = Parameter(
    "Ebreak",
    (0.1, 100.0),
    "keV",
    limits=(0.01, 1e6),
    typical=5.0,
    in_band=True,
    sampling=Sampling(logarithmic=True, resolution=0.12, step=0.1, jagged=True),
)
FOLDING_ENERGY = Parameter(
    "Efold",
    (0.5, 500.0),
    "keV",
    limits=(0.01, 1e6),
    typical=100.0,
    sampling=Sampling(logarithmic=True, resolution=0.4, step=0.33),
)
FRACTION = Parameter(
    "fraction",
    (0.0, 1.0),
    limits=(0.0, 1.0),
    typical=0.5,
    sampling=Sampling(logarithmic=False, resolution=0.05, linear=True),
)
