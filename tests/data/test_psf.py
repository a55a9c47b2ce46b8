"""PSFs and the sums over them, against closed forms, SciPy and published fractions."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from scipy.integrate import quad
from scipy.optimize import nnls
from simulated_fields import King, Telescope
from small_instrument import instrument

from faintfit import InputError
from faintfit.data.events.field.cameras import camera_of
from faintfit.data.events.field.exposure import exposure_from_events
from faintfit.data.events.field.psf import USUAL_BAND, given_psf
from faintfit.data.events.field.shape import RING_EDGES, Nodes, Shape
from faintfit.data.events.field.surroundings import PolarGrid
from faintfit.data.events.field.targets import designation
from faintfit.formats.missions import Origin
from faintfit.stats.balancing import balancing_weights


def enclosed(spread, radius, band=USUAL_BAND):
    def ring(r):
        return 2 * np.pi * r * spread.density(np.array(r), np.array(0.0), band)

    return quad(ring, 0, radius)[0]


@pytest.mark.parametrize(
    ("camera", "fractions"),
    [("EMOS1", (0.68, 0.83, 0.89, 0.92)), ("EPN", (0.71, 0.88, 0.93, 0.95))],
)
def test_epic_has_the_fractions_that_sas_gives(camera, fractions):
    spread = camera_of(Origin("", "XMM", camera)).at(0.0)
    assert [enclosed(spread, it) for it in (15, 30, 45, 60)] == pytest.approx(fractions, abs=0.012)


@pytest.mark.parametrize(("off_axis", "half", "most"), [(0, 0.43, 2.05), (10, 4.43, 14.55)])
def test_acis_has_chandras_radii_and_is_wider_for_hard_photons(off_axis, half, most):
    spread = camera_of(Origin("", "CHANDRA", "ACIS-I")).at(off_axis)
    assert [enclosed(spread, it) for it in (half, most)] == pytest.approx([0.5, 0.95], abs=0.005)
    assert enclosed(spread, most, band=3) < 0.93


@pytest.mark.parametrize("seed", range(5))
def test_nodes_add_up_a_king_profile_of_any_width_and_an_ellipse_keeps_its_light(seed):
    rng = np.random.default_rng(seed)
    king, width = King(rng.uniform(0.3, 20), rng.uniform(1.3, 4)), rng.uniform(0.7, 1.5)
    shape = Shape(given_psf(str(king)).at(0), width, tuple(rng.uniform(-0.15, 0.15, 2)))
    nodes = Nodes.around(shape.half_radius, len(RING_EDGES))
    expected = king.enclosed(RING_EDGES[-1] * king.radius(0.5))
    assert shape.half_radius == pytest.approx(width * king.radius(0.5), rel=1e-3)
    assert shape.density(nodes.dx, nodes.dy, 0) @ nodes.areas == pytest.approx(expected, rel=3e-3)


def test_an_image_gives_its_own_psf_the_right_way_round(tmp_path):
    def slanted(x, y):
        return np.exp(-((x + y) ** 2) / 100 - (x - y) ** 2 / 25)

    path = Telescope(instrument(), tmp_path).image(slanted, 60, "psf.fits", step=0.5)
    x, y = np.array([0.0, 3, 3, 50]), np.array([0.0, 3, -3, 0])
    expected = slanted(x, y) / (25 * np.pi)
    assert given_psf(path).at(0).density(x, y, 0) == pytest.approx(expected, rel=0.01, abs=1e-9)
    with fits.open(path, "update") as hdus:  # the same pixels, with east to the right
        hdus[0].header["CDELT1"] *= -1
    assert given_psf(path).at(0).density(-x, y, 0) == pytest.approx(expected, rel=0.01, abs=1e-9)


@pytest.mark.parametrize("text", ["king(5)", "king(5,1)", "king(-1,2)", "king(nan,2)", "kong"])
def test_a_psf_that_makes_no_sense_is_refused(text):
    with pytest.raises(InputError, match=r"king\(RC,ALPHA\)"):
        given_psf(text)


@pytest.mark.parametrize(
    ("values", "cause"),
    [(lambda x, y: 1 + 0 * x, "or no PSF"), (lambda x, y: x, "negative pixels")],
)
def test_an_image_that_is_no_psf_is_refused(tmp_path, values, cause):
    with pytest.raises(InputError, match=cause):
        given_psf(Telescope(instrument(), tmp_path).image(values, 60, "psf.fits"))


def test_points_fall_into_polar_cells_in_proportion_to_their_areas():
    grid = PolarGrid.around(3.0, -2.0, 1.0, 2.5, 8.0)
    assert 2.5 in grid.edges
    for x, y in zip(*(each.T for each in grid.points), strict=True):
        assert grid.cells_of(x, y).tolist() == list(range(len(grid.areas)))
    assert grid.areas.sum() == pytest.approx(np.pi * grid.edges[-1] ** 2)


@pytest.mark.parametrize("seed", range(5))
def test_balancing_weights_solve_the_least_squares_problem(seed):
    rng = np.random.default_rng(seed)
    components, variance = 5 * rng.random((4, 150)) ** 4, rng.uniform(0.5, 3, 150)
    targets, costs = components[:, :5] @ rng.random(5), 0.05 * rng.random(150)
    matrix = np.vstack([components, np.diag(np.sqrt(variance))])
    expected = nnls(matrix, np.append(targets, -costs / np.sqrt(variance)))[0]
    assert (expected == 0).any()
    found = balancing_weights(components, targets, variance, costs)
    assert found == pytest.approx(expected, abs=1e-6)


def test_the_events_show_a_dead_chip_but_no_hole_in_a_faint_part():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 100, (2, 8000))
    kept = (np.maximum(abs(x - 30), abs(y - 30)) > 15) & ((y < 75) | (rng.random(8000) < 0.2))
    exposure = exposure_from_events(x[kept], y[kept], None, 0.1)
    places = np.array([[30, 30], [19, 19], [50, 30], [110, 50]], float)
    assert exposure(*places.T).tolist() == [0, 0, 1, 0]
    assert exposure(*np.meshgrid(np.linspace(10, 90, 50), np.linspace(70, 95, 20))).all()


@pytest.mark.parametrize("place", [(83.818609, -5.389680), (0.0001, 0.0001), (359.99, -0.51)])
def test_a_name_has_the_digits_of_its_place(place):
    text = SkyCoord(*place, unit="deg").to_string("hmsdms", sep="", precision=4).split()
    assert designation(*place) == f"J{text[0][:9]}{text[1][:9]}"
