import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord

from faintfit import InputError, Model, galactic_column, read_spectrum
from faintfit.formats.positions import separation, sexagesimal_degrees


def test_the_map_agrees_with_its_own_package(peer):
    rng = np.random.default_rng(0)
    ra = np.append(rng.uniform(0, 360, 40), [0, 360, 266.405, 192.859])
    dec = np.append(np.degrees(np.arcsin(rng.uniform(-1, 1, 40))), [90, -90, -28.936, 27.128])
    theirs = peer("gdpyc").GasMap.nh(SkyCoord(ra, dec, unit="deg"), nhmap="HI4PI").value / 1e22
    assert list(map(galactic_column, ra, dec)) == pytest.approx(theirs, rel=6e-4)


def test_the_lockman_hole_is_clear_and_the_plane_is_not():
    assert galactic_column(161.25 * units.deg, 58 * units.deg) < 0.008
    assert galactic_column(266.4, -28.9) > 1


def test_what_is_no_place_is_refused():
    with pytest.raises(InputError, match="dec: 161"):
        galactic_column(58, 161.25)
    with pytest.raises(InputError, match="galactic_column"):
        Model(nh_galactic="auto")


@pytest.mark.parametrize(
    ("ra", "dec"), [("05:35:16.46", "-05:23:22.9"), ("0 0 1", "-0 30 0"), ("5h35m16s", "+5d23m22s")]
)
def test_sexagesimal_angles_are_read_as_astropy_reads_them(ra, dec):
    theirs = SkyCoord(ra, dec, unit=("hourangle", "deg"))
    ours = sexagesimal_degrees(ra, True), sexagesimal_degrees(dec, False)
    assert ours == pytest.approx((theirs.ra.deg, theirs.dec.deg), abs=1e-9)
    apart = theirs.separation(SkyCoord(359.9, 1, unit="deg")).arcsec
    assert separation(ours, (359.9, 1)) == pytest.approx(apart)


def test_an_observations_target_is_not_taken_for_the_source(shared):
    field = shared / "data/xmm-field"
    source = read_spectrum(field / "P0760940101PNS003SRSPEC0005.FTZ", rmf=next(field.glob("epn*")))
    assert source.position == pytest.approx((359.50818, -60.66893), abs=1e-5)
    assert separation(source.position, source.pointing) > 300
    quasar = read_spectrum(shared / "data/acis-4c19/obs1.pi")
    assert (quasar.position, round(quasar.pointing[0], 3)) == (None, 209.269)
