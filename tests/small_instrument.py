"""A made-up instrument that is quick to fold, and whose files are small."""

import numpy as np
from scipy.sparse import csr_array

from faintfit import Model, simulate
from faintfit.data.observation import Background, Observation
from faintfit.formats.ogip.response import Response

CHANNELS = 64
HELD = {"kT": 1.5, "nH": 0.4}
BURST = {"start": 4000.0, "rise": 20.0, "decay": 60.0}
QUICK = {"errors": "wilks", "contours": False, "simulations": 49, "progress": False}


def instrument():
    edges, bounds = np.geomspace(0.2, 10, 151), np.linspace(0.3, 8, CHANNELS + 1)
    energy, centre = np.sqrt(edges[:-1] * edges[1:]), (bounds[:-1] + bounds[1:]) / 2
    spread = np.exp(-0.5 * ((centre[:, None] - energy) / 0.1) ** 2) * 0.48
    area = 400 * np.exp(-0.5 * np.log(energy / 1.5) ** 2)
    matrix = csr_array(np.where(spread > 1e-5, spread, 0) * area)
    channels, ones = np.arange(1, CHANNELS + 1), np.ones(CHANNELS)
    return Observation(
        counts=np.zeros(CHANNELS, int),
        response=Response(edges[:-1], edges[1:], channels, bounds[:-1], bounds[1:], matrix),
        exposure=1e4,
        area_scale=ones,
        usable=ones > 0,
        default_band=(0.3, 8.0),
        background=Background(2 * ones, 0.05 * ones),
    )


def small_source(counts=150, seed=0, kT=1.5, nH=0.4, **options):
    truth = {"kT": kT, "nH": nH}
    return simulate(instrument(), Model(), truth, counts=counts, seed=seed, **options)


def small_burst(counts, background_counts=20, seed=0, **options):
    """A source that shines only in a short flare, with its photons' times."""
    options |= {"counts": counts, "background_counts": background_counts, "seed": seed}
    return simulate(instrument(), Model("flare*apec"), HELD | BURST, **options)
