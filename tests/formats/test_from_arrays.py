import numpy as np
import pytest
from astropy import units
from ogip_files import (
    AREA,
    BACKGROUND,
    CHANNEL_EDGES,
    COUNTS,
    ENERGY_EDGES,
    EXPOSURE,
    MATRIX,
    SCALE,
    assert_is_clean_twin,
)
from scipy.sparse import coo_array

from faintfit.data.observation import Observation
from faintfit.errors import InputError

CLEAN = {
    "counts": COUNTS,
    "exposure": EXPOSURE,
    "channel_edges": CHANNEL_EDGES,
    "energy_edges": ENERGY_EDGES,
    "matrix": MATRIX.T,
    "area": AREA,
    "background": BACKGROUND,
    "background_scale": SCALE,
}


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"counts": COUNTS.tolist(), "matrix": coo_array(MATRIX.T)},
        {"matrix": MATRIX.T * AREA, "area": None},
        {"channel_edges": (CHANNEL_EDGES[:-1], CHANNEL_EDGES[1:])},
        {"energy_edges": ENERGY_EDGES[::-1], "matrix": MATRIX[::-1].T, "area": AREA[::-1]},
        {"exposure": 20 * units.ks, "energy_edges": 1000 * ENERGY_EDGES * units.eV},
        {"area": AREA / 1e4 * units.m**2},
    ],
)
def test_arrays_equal_the_files(change):
    assert_is_clean_twin(Observation.from_arrays(**CLEAN | change))


def test_response_of_another_observation_and_a_known_background():
    response = Observation.from_arrays(**CLEAN).response
    counts, model = COUNTS.copy(), BACKGROUND / 3
    made = Observation.from_arrays(counts, exposure=1, response=response, background=model)
    counts[:] = 0
    assert made.response is response
    assert made.background.known
    np.testing.assert_array_equal(made.counts, COUNTS)
    assert f"{COUNTS.sum()} counts" in repr(made)


def test_perfect_resolution_without_a_matrix():
    made = Observation.from_arrays([1, 2], exposure=1, channel_edges=[1, 2, 4], area=100)
    np.testing.assert_array_equal(made.response.matrix.toarray(), 100 * np.eye(2))
    assert made.default_band == (1, 4)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("counts", COUNTS[1:]),
        ("counts", COUNTS + 0.5),
        ("counts", -COUNTS),
        ("counts", COUNTS * np.nan),
        ("counts", "many"),
        ("counts", np.ma.masked_less(COUNTS, 3)),
        ("exposure", 0),
        ("exposure", [1, 2]),
        ("exposure", 3 * units.cm),
        ("channel_edges", np.roll(CHANNEL_EDGES, 1)),
        ("channel_edges", [1.0]),
        ("matrix", MATRIX),
        ("matrix", coo_array(-MATRIX.T)),
        ("area", None),
        ("area", AREA[1:]),
        ("background", BACKGROUND[1:]),
        ("background", None),
        ("background_scale", None),
        ("background_scale", 0),
        ("usable", np.arange(len(COUNTS))),
        ("usable", 0 * COUNTS),
        ("response", "a.rmf"),
    ],
)
def test_bad_arrays_are_named(key, value):
    with pytest.raises(InputError, match=f"^{key}: "):
        Observation.from_arrays(**CLEAN | {key: value})


def test_area_twice_is_refused():
    with pytest.raises(InputError, match="already"):
        Observation.from_arrays(**CLEAN | {"matrix": MATRIX.T * AREA})
