"""The real observations: what each must give, and agreement with Astropy and Sherpa."""

import json
import logging
import warnings

import numpy as np
import pytest
from astropy.io import fits

from faintfit.data.reading import ResponseCache, read_instrument, read_spectrum
from faintfit.errors import InputError
from faintfit.formats.fits.opening import read_tables
from faintfit.formats.names import FileName
from faintfit.formats.ogip.response import read_response
from faintfit.formats.ogip.spectrum import open_spectrum

DG_TAU = "acis-dg-tau/acisf04487_001N023_r0009_pha3.fits.gz"
SWIFT_RMF = "swift-faint/swxpc0to12s6_20130101v014.rmf.gz"
PN = {"rmf": "pn-10ev/PN_PWN.rmf", "arf": "pn-10ev/PN_PWN.arf", "bkg": "pn-10ev/PN_PWN_bkg.fits"}
ACIS, EPIC = (0.5, 7), (0.3, 10)
# spectrum: (options, counts, background counts, default band)
SETS = {
    DG_TAU: ({}, 389, 77, ACIS),
    "acis-4c19/obs1.pi": ({}, 54, 44, ACIS),
    "acis-3c273/3c273.pi": ({}, 736, 216, ACIS),
    "acis-gcs25/pi2278.fits": (
        {"rmf": "acis-gcs25/rmf2278.fits", "arf": "acis-gcs25/arf2278.fits"},
        78,
        None,
        ACIS,
    ),
    "acis-csc-4938/acisf04938_000N002_r0043_pha3.fits": ({}, 2116, 10414, ACIS),
    "swift-faint/target_sr.pha": (
        {"rmf": SWIFT_RMF, "arf": "swift-faint/target_sr.arf"},
        58,
        None,
        EPIC,
    ),
    "swift-grb/apc.pi": ({"rmf": SWIFT_RMF}, 963, 4159, EPIC),
    "pn-10ev/PN_PWN.fits": (PN, 2001, 1327, EPIC),
    "erosita/020_SourceSpec_00001.fits": (
        {"rmf": "erosita/src_5359_020_RMF_00001.fits.gz"},
        6294,
        4303,
        (0.2, 8),
    ),
    "nicer-rsp/spec2.pha": ({}, 135, 142, EPIC),
    "../calibration/xmm-pn/PN.pha": ({}, 11526, 1213, EPIC),
}
OTHER_RESPONSES = [
    ("mos-rate/response.rmf", "mos-rate/area.arf"),
    ("events-mos/xmm_mos1_0605960101.rmf", "events-mos/xmm_mos1_0605960101.arf"),
    ("events-orion/acisi_aimpt_cy0.rmf", "events-orion/acisi_aimpt_cy0.arf"),
    ("exosat-net/s54405.rsp", "none"),
    *((f"acis-4c19/obs{number}.rmf", f"acis-4c19/obs{number}.arf") for number in (2, 3, 4)),
]


@pytest.fixture(autouse=True)
def in_data_folder(shared, monkeypatch):
    monkeypatch.chdir(shared / "data")


@pytest.fixture(scope="module")
def responses():
    return ResponseCache()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("path", SETS)
def test_counts_band_and_no_false_alarms(path, responses):
    options, counts, background, band = SETS[path]
    found = read_spectrum(path, **options, responses=responses)
    assert found.counts.sum() == counts
    assert (found.background and found.background.counts.sum()) == background
    assert found.default_band == band
    assert len(found.warnings) == (2 if "nicer" in path else 0)  # its two stale paths
    assert json.loads(json.dumps(found.inputs))["spectrum"] == path


def photons(lo, hi):
    """A smooth spectrum with a line, which would show a shift by one channel."""
    energy = (lo + hi) / 2
    line = 30 * np.exp(-0.5 * ((energy - 3) / 0.02) ** 2)
    return (hi - lo) * (energy**2 / (0.1 + energy**4) + line)


def assert_folds_as_sherpa(sherpa, response, rmf, arf):
    logging.getLogger("sherpa").setLevel(logging.CRITICAL)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = sherpa.read_rmf(rmf)
        area = 1 if arf in (None, "none") else sherpa.read_arf(arf).specresp
    expected = theirs.apply_rmf(photons(theirs.energ_lo, theirs.energ_hi) * area)
    folded = response.matrix @ photons(response.energy_lo, response.energy_hi)
    np.testing.assert_allclose(folded, expected, rtol=1e-6, atol=1e-9 * expected.max())
    np.testing.assert_allclose(response.channel_hi, theirs.e_max, rtol=1e-7)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("path", SETS)
def test_spectrum_and_folded_counts_agree_with_sherpa(path, sherpa, responses):
    ours = read_spectrum(path, **SETS[path][0], responses=responses)
    assert_folds_as_sherpa(sherpa, ours.response, ours.inputs["rmf"], ours.inputs["arf"])
    theirs = sherpa.read_pha(path)
    np.testing.assert_array_equal(ours.counts, theirs.counts)
    assert ours.exposure == theirs.exposure
    if ours.background:
        if theirs.get_background() is None:
            theirs.set_background(sherpa.read_pha(ours.inputs["bkg"]))
        np.testing.assert_array_equal(ours.background.counts, theirs.get_background().counts)
        np.testing.assert_allclose(ours.background.scale, theirs.get_background_scale(group=False))


@pytest.mark.parametrize(("rmf", "arf"), OTHER_RESPONSES)
def test_other_responses_agree_with_sherpa(rmf, arf, sherpa):
    assert_folds_as_sherpa(sherpa, read_response(rmf, arf), rmf, arf)


def test_reference_fits_load_with_their_counts(shared, responses, monkeypatch):
    monkeypatch.chdir(shared)
    references = json.loads((shared / "reference-fits.json").read_text())
    assert references
    for name, reference in references.items():
        paths, *flags = (part.split() for part in reference["arguments"].split(" --"))
        given = {flag[0]: flag[1:] for flag in flags}
        options = {key: given[key][0] for key in ("bkg", "rmf", "arf") if key in given}
        lo, hi = map(float, given["band"])
        counts = background = 0
        for path in paths:
            found = read_spectrum(path, **options, responses=responses)
            centres = (found.response.channel_lo + found.response.channel_hi) / 2
            used = found.usable & (centres >= lo) & (centres <= hi)
            counts += found.counts[used].sum()
            if found.background:
                background += (found.background.counts * found.background.scale)[used].sum()
        assert counts == reference["counts"], name
        assert background == pytest.approx(reference["background_counts"], rel=1e-3), name


@pytest.mark.parametrize(
    ("path", "options", "cause"),
    [
        ("exosat-net/s54405.pha", {}, "background-subtracted"),
        ("mos-rate/source.pha", {}, "RATE times EXPOSURE is not whole"),
        ("pn-10ev/PN_PWN.grp", PN, "another instrument, XMM EPN.*EMOS2"),
        (
            "pn-10ev/PN_PWN.fits",
            {"rmf": "../calibration/xmm-pn/PN.rmf", "arf": PN["arf"]},
            "other channels",
        ),
        ("pn-10ev/PN_PWN.fits", {"rmf": PN["rmf"]}, "no effective area"),
        ("swift-grb/apc.pi", {}, "apc.rmf.*rmf="),
        ("erosita/020_SourceSpec_00001.fits", {}, "020_RMF_00001.fits.*rmf="),
        ("acis-gcs25/pi2278.fits", {}, "needs a response"),
        ("acis-type2/3c120_pha2.gz", {}, "holds 12 spectra"),
        ("acis-type2/3c120_pha2.gz{3}", {}, "needs a response"),
        ("acis-3c273/3c273.pi", {"arf": "acis-4c19/obs1.arf"}, "energy grid"),
        (
            "acis-3c273/3c273_bg.pi",
            {
                "bkg": "acis-3c273/3c273.pi",
                "rmf": "acis-3c273/3c273.rmf",
                "arf": "acis-3c273/3c273.arf",
            },
            "swapped",
        ),
        ("events-orion/orion_evt2.fits", {}, "event list"),
    ],
)
def test_refusals(path, options, cause):
    with pytest.raises(InputError, match=cause):
        read_spectrum(path, **options)


def test_quality_2_is_kept_and_5_dropped(responses):
    found = read_spectrum("swift-grb/apc.pi", rmf=SWIFT_RMF, responses=responses)
    np.testing.assert_array_equal(found.usable, fits.getdata("swift-grb/apc.pi", 1)["QUALITY"] != 5)


def test_fractional_mos_background_is_known():
    found = read_instrument(*OTHER_RESPONSES[0], "mos-rate/background.pha")
    assert found.background.known
    assert found.background.counts.sum() == pytest.approx(150.563, abs=1e-3)


def test_grating_rows_and_strips_agree_with_astropy():
    path = "acis-type2/3c120_pha2.gz"
    data, header = fits.getdata(path, header=True)
    for row in (0, 11):
        table = open_spectrum(FileName.given(f"{path}{{{row + 1}}}"))
        np.testing.assert_array_equal(table.read().counts, data["COUNTS"][row])
        strips = table.side_background()
        expected = data["BACKGROUND_UP"][row] + data["BACKGROUND_DOWN"][row]
        np.testing.assert_array_equal(strips.counts, expected)
        np.testing.assert_allclose(strips.region_scale, header["BACKSCUP"] + header["BACKSCDN"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_every_keyword_of_every_real_table_agrees_with_astropy(shared):
    compared = 0
    for path in sorted(shared.glob("data/*/*")):
        if path.suffix == ".reg":
            continue
        with fits.open(path) as hdus:
            for ours in read_tables(path):
                theirs = hdus[ours.index].header
                for keyword in set(theirs) - {"", "COMMENT", "HISTORY", "CONTINUE"}:
                    if len(keyword) <= 8:
                        assert ours.header.get(keyword) == theirs[keyword], (path, keyword)
                        compared += 1
    assert compared > 10_000
