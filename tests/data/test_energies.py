import tracemalloc

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from event_files import diagonal_response
from hypothesis import given
from hypothesis import strategies as st

from faintfit.data.events.energies import read_energies
from faintfit.errors import InputError

CHANNELS = [51, 123, 250, 640]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("energies")
    rmf = diagonal_response(folder / "swift.rsp")

    def read(content, encoding="utf-8", **options):
        if isinstance(content, str):
            (folder / "e.csv").write_bytes(content.encode(encoding))
            content = folder / "e.csv"
        return read_energies(content, rmf=rmf, **{"exposure": 1000} | options)

    return read


def channels(observation):
    return np.repeat(observation.response.channels, observation.counts).tolist()


@pytest.mark.parametrize(
    "content",
    [
        "0.515\n1.234\n2.5\n6.405\n",
        "0,515\r\n1,234\r\n2,5\r\n6,405\r\n",
        "515\n1234\n2500\n6405",
        "0.515, 1.234, 2.5, 6.405\n",
        "0.515 1.234\n2.5 6.405\n".replace(" ", " keV\n"),
        "keV,\n0.515,\n1.234,\n2.5,\n6.405,\n",
        "energy\n0,515\n1,234\n2,5\n6,405\n",
        "# energy [eV]\n5.15e2\n1.234e3\n2.5e3\n6.405e3\n",
        "Photons of 3 May\n\nEnergia misurata\n0.515\n1.234\n2.5\n6.405\n",
        "time;Energy (keV)\n1;0,515\n2;1,234\n3;2,5\n4;6,405\n;\n",
        "time,E_eV,x\n1,515,7\n2,1234,7\n3,2500,7\n4,6405,7\n",
        "time  energy\n s  eV\n 1  515\n 2  1234\n 3  2500\n 4  6405\n",
        "time,(keV)\n1,0.515\n2,1.234\n3,2.5\n4,6.405\n",
        "energy,[id]\n0.515,1\n1.234,2\n2.5,3\n6.405,4\n",
        "energy (keV)\n0.515 keV\n1.234 keV\n2.5 keV\n6.405 keV\n",
        ",energy\n0,0.515\n1,1.234\n2,2.5\n3,6.405\n",
        [0.515, 1.234, 2.5, 6.405],
        [515, 1234, 2500, 6405] * u.eV,
    ],
)
def test_forms_of_one_list(read, content):
    assert channels(read(content)) == CHANNELS


@given(
    st.lists(st.integers(100, 10239), min_size=1, max_size=20),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from([",.", ";,", "\t.", "\t,"]),
)
def test_saved_energies_come_back(read, ev, encoding, marks):
    rows = [
        f"{n}{marks[0]}" + f"{value / 1000:.4f}".replace(".", marks[1])
        for n, value in enumerate(ev)
    ]
    text = "\n".join([f"n{marks[0]}energy (keV)", *rows])
    assert channels(read(text, encoding)) == sorted(value // 10 for value in ev)


def test_background_and_stated_unit(read):
    found = read([500, 600], unit="eV", bkg=[700, 700, 800], bkg_scale=0.1)
    assert channels(found) == [50, 60]
    assert (found.background.counts[70], found.background.scale[70]) == (2, 0.1)


def test_energies_beyond_the_channels_are_reported(read):
    assert "1 of 3" in read("keV\n1.5\n2.5\n11\n").warnings[0]


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("35.5\n48.2\n60.1\n", {}, "unit="),
        ("1.5\n2.5\n1500\n2500\n", {}, "unit="),
        ("100\n250\n480\n", {}, "channels"),
        ("energy (eV)\n1500\n", {"unit": "keV"}, "another unit"),
        ("1.5\n2.5\n", {"unit": "eV"}, "outside the instrument's range"),
        ("1500\n2500\n", {"unit": "keV"}, "outside the instrument's range"),
        ("energy\n1.5\n-2\n", {}, "line 3.*negative"),
        ("energy\n1.5\nnan\n", {}, "line 3: has no energy"),
        ("1.5\nabc\n2.5\n", {}, "line 2.*not a number"),
        ("#DIV/0!\n2.5\n", {}, "line 1.*not a number"),
        ("1.5x\n2.5\n3.5\n", {}, "line 1.*not a number"),
        ("energy\n", {}, "no photon energies"),
        ("energy,counts\n1.5,3\n", {}, "not one photon"),
        ("channel\n1500\n2500\n", {}, "names no energies"),
        ("10.5,1.5\n11.5,2.5\n", {}, "several columns"),
        ("1,1523\n2,845\n3,2210\n", {}, "several columns"),
        ("time,energy\n1,1,5\n", {}, "more cells than the header"),
        ([1.5, np.nan], {}, "not a list of energies"),
        ([1.5] * u.AA, {}, "Convert it"),
        ([1.5], {"bkg": [1.5]}, "bkg_scale="),
        ([1.5], {"exposure": 0}, "above zero"),
    ],
)
def test_refusals(read, content, options, cause):
    with pytest.raises(InputError, match=cause):
        read(content, **options)


def test_chandras_energies_fall_in_the_channels_of_its_pi(shared):
    folder = shared / "data" / "events-orion"
    data = fits.getdata(folder / "orion_evt2.fits")
    files = {kind: folder / f"acisi_aimpt_cy0.{kind}" for kind in ("rmf", "arf")}
    found = read_energies(data["energy"], exposure=1.0, **files)
    assert np.array_equal(found.counts[:-1], np.bincount(data["pi"])[1:-1])  # less the overflow


@pytest.mark.parametrize("nothing", [[], "energy (keV)\n"])
def test_no_photons_on_a_background_are_a_non_detection(read, nothing):
    found = read(nothing, bkg=[0.7, 1.5, 2.5], bkg_scale=0.1, exposure=2 * u.ks)
    assert (found.counts.sum(), found.background.counts.sum(), found.exposure) == (0, 3, 2000)


def test_a_long_list_takes_a_few_times_its_size_in_memory(read):
    text = "1.5\r\n2.25\r\n" * 20_000
    read("1.5\n")  # what a first call loads is not the list's
    tracemalloc.start()
    found = read(text)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.counts.sum() == 40_000
    assert peak < 20 * len(text)
