import json
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from faintfit import Emission, Model
from faintfit.errors import InputError
from faintfit.models.components.absorption import ABSORBERS
from faintfit.models.flux import Fluxes, luminosity_factor

EMISSIONS = ("apec", "bremss", "bbody", "powerlaw", "diskbb")
EDGES = np.geomspace(0.2, 12, 401)
LO, HI = EDGES[:-1], EDGES[1:]
ERG = 1.602176634e-9


def power_law(lo, hi, index):
    return (hi ** (1 - index) - lo ** (1 - index)) / (1 - index)


def shape_at(model, fraction):
    lo, hi = model.bounds(model.shape_name)
    return lo * (hi / lo) ** fraction if model.log_shape else lo + (hi - lo) * fraction


@given(
    st.sampled_from(EMISSIONS),
    st.sampled_from(ABSORBERS),
    st.floats(0, 1),
    st.floats(0, 200),
    st.floats(0, 5),
    st.integers(0, 100),
)
def test_bins_may_come_in_any_order(emission, absorber, fraction, column, redshift, seed):
    model = Model(emission, absorber=absorber, redshift=redshift, nh_galactic=0.1)
    picked = np.random.default_rng(seed).integers(len(LO), size=150)
    whole, part = model.on_grid(LO, HI), model.on_grid(LO[picked], HI[picked])
    photons, passed = whole.emission([shape_at(model, fraction)]), whole.transmission([column])
    assert np.all(np.isfinite(photons) & (photons >= 0) & (passed >= 0) & (passed <= 1))
    np.testing.assert_allclose(part.emission([shape_at(model, fraction)]), photons[:, picked])
    np.testing.assert_allclose(part.transmission([column]), passed[:, picked])


@given(st.sampled_from(["apec", "powerlaw"]), st.floats(0, 1), st.floats(0, 3))
def test_merged_bins_hold_the_sum_of_their_parts(emission, fraction, redshift):
    model = Model(emission, redshift=redshift)
    shape = [shape_at(model, fraction)]
    fine = model.on_grid(LO, HI).emission(shape).reshape(-1, 20).sum(axis=1)
    coarse = model.on_grid(EDGES[:-1:20], EDGES[20::20]).emission(shape)[0]
    np.testing.assert_allclose(coarse, fine, rtol=1e-8)


def test_wide_thermal_bins_are_still_integrated():
    lo, hi = np.array([1e-10, 0.5, 2.0, 2.01]), np.array([0.5, 2.0, 2.01, 9.0])
    exact = [
        quad(lambda e: 8.0525 * e**2 / np.expm1(e), *bin)[0] for bin in zip(lo, hi, strict=True)
    ]
    np.testing.assert_allclose(Model("bbody").on_grid(lo, hi).emission([1.0])[0], exact, rtol=2e-3)


def test_power_law_is_smooth_through_gamma_one():
    photons = Model("powerlaw").on_grid(LO, HI).emission([1 - 1e-13, 1.0, 1 + 1e-13])
    np.testing.assert_allclose(photons, np.tile(np.log(HI / LO), (3, 1)), rtol=1e-11)


def test_apec_is_linear_between_nodes_that_bracket_the_range():
    binned = Model(ranges={"kT": (0.5, 3)}).on_grid(LO, HI)
    nodes = binned.nodes
    assert nodes[0] <= 0.5 < nodes[1] and nodes[-2] < 3 <= nodes[-1]
    ends = binned.emission(nodes[2:4])
    between = binned.emission([0.7 * nodes[2] + 0.3 * nodes[3]])[0]
    np.testing.assert_allclose(between, 0.7 * ends[0] + 0.3 * ends[1])
    assert len(Model(fix={"kT": nodes[2]}).on_grid(LO, HI).nodes) == 2
    with pytest.raises(ValueError, match="outside"):
        binned.emission([10.0])


@pytest.mark.parametrize("absorber", ABSORBERS)
def test_a_grid_from_zero_does_not_leak(absorber):
    binned = Model("powerlaw", absorber=absorber).on_grid([1e-10, 0.005], [0.005, 0.01])
    np.testing.assert_array_equal(binned.transmission([0.0, 0.1]), [[1, 1], [0, 0]])


def test_the_ways_to_give_abundances_agree():
    def photons(abund):
        return Model(abund=abund, fix={"kT": 1}).on_grid(LO, HI).emission([1.0])

    np.testing.assert_array_equal(photons(" o=0.4, FE = 0.2,"), photons({"O": 0.4, "Fe": 0.2}))
    np.testing.assert_array_equal(photons("0.3"), photons(0.3))
    np.testing.assert_array_equal(photons("Fe=1"), photons(1))
    assert photons("Fe=0.2").sum() < photons(1).sum()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"emission": "plasma"}, "lists the components"),
        ({"emission": power_law}, "Emission"),
        ({"absorber": "tbvarabs"}, "Choose from tbabs"),
        ({"abund": "solar"}, "not a number"),
        ({"abund": None}, "not a number"),
        ({"abund": "Xx=1"}, "unknown"),
        ({"abund": "H=2"}, "hydrogen"),
        ({"abund": "O=1,o=2"}, "twice"),
        ({"abund": "O=0.4,Fe"}, "not a number"),
        ({"abund": -1}, "out of range"),
        ({"abund": "nan"}, "out of range"),
        ({"redshift": -0.1}, "out of range"),
        ({"redshift": float("nan")}, "finite"),
        ({"nh_galactic": 3e20}, "1e22"),
        ({"fix": {"nH": 1e21}}, "1e22"),
        ({"fix": {"gamma": 2}}, "Name kT, nH, abund"),
        ({"fix": {"kT": 100}}, "86.17"),
        ({"fix": {"kT": 1, "kt": 2}}, "twice"),
        ({"fix": ["kT"]}, "mapping"),
        ({"ranges": {"kT": (0.001, 1)}}, "out of range"),
        ({"ranges": {"kT": (3, 1)}}, "lower first"),
        ({"ranges": {"nH": (-1, 1)}}, "out of range"),
        ({"ranges": {"nH": 5}}, "no range"),
        ({"ranges": {"kT": (1, 2)}, "fix": {"kT": 3}}, "both fixed"),
        ({"emission": "bremss", "fix": {"kT": 500}}, "out of range"),
        ({"emission": "bbody", "atomdb": "."}, "only apec"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Model(**settings)


def test_a_model_is_a_value():
    fix = {"nh": np.float32(0.5)}
    model = Model("APEC", abund={"fe": np.float32(0.25)}, fix=fix, ranges={"kT": [1, 60]})
    fix["nh"] = 3
    assert model.bounds("nH") == (0.5, 0.5) and model.bounds("kT") == (1, 60)
    assert {pickle.loads(pickle.dumps(model)), model} == {model}
    described = json.loads(json.dumps(model.describe(), allow_nan=False))
    assert described["abundances"] == {"Fe": 0.25} and described["atomdb_version"] == "3.0.9"


def test_energies_past_the_end_of_atomdb_are_refused():
    Model().check_band((3, 100))
    Model("bremss", redshift=1).check_band((3, 79))
    with pytest.raises(InputError, match="ends at 50 keV"):
        Model(redshift=1).check_band((3, 79))
    with pytest.raises(InputError, match="flux band"):
        Fluxes(Model(), (14, 195))


def test_own_emission_is_redshifted_like_the_built_in_one():
    own = Model(Emission(power_law, "index", (1.2, 4)), redshift=0.8)
    built_in = Model("powerlaw", redshift=0.8)
    np.testing.assert_allclose(
        own.on_grid(LO, HI).emission([1.5, 3]), built_in.on_grid(LO, HI).emission([1.5, 3])
    )
    assert own.bounds("index") == (1.2, 4) and not own.log_shape
    assert pickle.loads(pickle.dumps(own)) == own


@pytest.mark.parametrize(
    "function",
    [
        lambda lo, hi, x: lo - hi,
        lambda lo, hi, x: lo * np.nan,
        lambda lo, hi, x: lo[1:],
        lambda lo, hi, x: 1.0,
        lambda lo, hi, x: None,
    ],
)
def test_own_emission_must_return_photons(function):
    with pytest.raises(InputError, match="returned"):
        Model(Emission(function, "x", (0, 1))).on_grid(LO, HI).emission([0.5])


def test_own_emission_is_checked_when_made():
    for arguments in [(power_law, "nH", (0, 1)), (power_law, "x", (1, 0)), (3, "x", (0, 1))]:
        with pytest.raises(InputError):
            Emission(*arguments)


@given(st.floats(-2, 6).filter(lambda gamma: abs(gamma - 2) > 1e-3), st.floats(0, 5))
def test_power_law_flux_in_the_observed_band(gamma, redshift):
    model = Model("powerlaw", redshift=redshift, nh_galactic=1)
    absorbed, unabsorbed = Fluxes(model, (0.5, 8)).at([gamma], [0.0, 1.0])
    exact = ERG * (1 + redshift) ** -gamma * power_law(0.5, 8, gamma - 1)
    assert unabsorbed[0] / exact == pytest.approx(1, abs=1e-5)
    assert unabsorbed[0] > absorbed[0, 0] > absorbed[0, 1] > 0


def test_black_body_norm_is_its_luminosity():
    flux = Fluxes(Model("bbody"), (0.02, 100)).at([1.0], [0.0])[1][0]
    assert flux * luminosity_factor(10_000) == pytest.approx(1e39, rel=5e-3)


@pytest.mark.parametrize("band", [(0, 10), (5, 1), (1, np.inf), (0.001, 1)])
def test_bad_flux_bands_are_refused(band):
    with pytest.raises(InputError, match="flux band"):
        Fluxes(Model("powerlaw"), band)


def test_luminosity_distance():
    assert luminosity_factor(None, 0.0) is None
    assert luminosity_factor(140, 0.5) == pytest.approx(
        4 * np.pi * (140 * 3.0857e18) ** 2, rel=1e-4
    )
    # Flat, with Planck 2018's H0 and matter density, its massive neutrino included.
    comoving = (
        quad(lambda z: (0.3111 * (1 + z) ** 3 + 0.6889) ** -0.5, 0, 1)[0] * 299792.458 / 67.66
    )
    assert luminosity_factor(None, 1.0) == pytest.approx(
        luminosity_factor(2e6 * comoving), rel=1e-3
    )
    for distance in (0, -1, np.nan, np.inf):
        with pytest.raises(InputError, match="distance"):
            luminosity_factor(distance)


@pytest.mark.parametrize("name", EMISSIONS)
def test_the_distance_in_a_norm_is_the_comoving_one(name):
    from astropy.cosmology import Planck18

    shape, column = np.array([2.0]), np.array([0.0])
    at_rest = Fluxes(Model(name), (2, 10)).at(shape, column)[1].item()
    moved = Fluxes(Model(name, redshift=1), (1, 5)).at(shape, column)[1].item()
    distance = Planck18.angular_diameter_distance(1).to_value("cm") * (1 + 1)
    luminosity = luminosity_factor(None, 1) * moved
    assert luminosity == pytest.approx(4 * np.pi * distance**2 * at_rest, rel=1e-3)
