"""Each mission's own ways with cuts, regions and exposure, on simulated event lists."""

import math

import numpy as np
import pytest
from astropy.io import fits
from event_files import diagonal_response, event_file, flat_field, gti, table

from faintfit import Model, fit, read_events
from faintfit.errors import InputError

SOURCE, RING = "circle(500,500,20)", "annulus(500,500,40,80)"
RANDOM = np.random.default_rng(3)
FIELD = flat_field()
SIZE = len(FIELD["X"])
# The detector is turned by 30° and mirrored.
DETECTOR = np.conj((FIELD["X"] - 500 + 1j * (FIELD["Y"] - 500)) * np.exp(1j * math.pi / 6)) + 7
FLAG = RANDOM.choice([0, 0, 1, 6, 0x10000, -(2**31)], SIZE).astype("i4")
PATTERN, OTHER = RANDOM.integers(0, 13, (2, SIZE))
STATUS = RANDOM.random((SIZE, 16)) < 0.05
COLUMNS = FIELD | {"DETX": DETECTOR.real, "DETY": DETECTOR.imag}
COLUMNS |= {"FLAG": FLAG, "PATTERN": PATTERN, "OTHER": OTHER, "STATUS": STATUS}


@pytest.fixture
def read(tmp_path):
    def read(columns=COLUMNS, extensions=None, cards=None, edges=None, **options):
        cards = {"TELESCOP": "SWIFT", "INSTRUME": "XRT"} | (cards or {})
        rmf = diagonal_response(tmp_path / "r.rsp", edges, 0, cards["TELESCOP"], cards["INSTRUME"])
        path = event_file(tmp_path / "e.fits", columns, extensions, **cards)
        return read_events(path, **{"rmf": rmf, "region": SOURCE} | options)

    return read


def only(rows):
    return {key: values[rows] for key, values in COLUMNS.items()}


def flags(observation):
    return [each.flag for each in observation.warnings]


@pytest.mark.parametrize(
    ("cut", "kept"),
    [
        ("#XMMEA_EM", FLAG & 0x766BA000 == 0),
        ("FLAG .eq. 0", FLAG == 0),
        (
            "#xmmea_em&&(PATTERN.le.4).AND..not.(FLAG==1)",
            (PATTERN <= 4) & (FLAG != 1) & (FLAG != 65536),
        ),
        ("PATTERN==0 || PATTERN>9 && FLAG==0", (PATTERN == 0) | ((PATTERN > 9) & (FLAG == 0))),
        ("(PATTERN==0 || PATTERN>9) && FLAG==0", ((PATTERN == 0) | (PATTERN > 9)) & (FLAG == 0)),
        ("!(PATTERN in [1:4])", (PATTERN < 1) | (PATTERN > 4)),
        ("PATTERN in [0:1],(3:6),9,11:", np.isin(PATTERN, [0, 1, 4, 5, 9, 11, 12])),
        ("FLAG & b110 != 0", FLAG == 6),
        ("(FLAG & 0x80000000) == 0x80000000", FLAG < 0),
        ("((FLAG & 7) == 0 && (PATTERN<=4)", (FLAG & 7 == 0) & (PATTERN <= 4)),
        ("PATTERN > OTHER", PATTERN > OTHER),
        ("pattern=0,2:4,flag=0", np.isin(PATTERN, [0, 2, 3, 4]) & (FLAG == 0)),
        ("STATUS==b0000xxx00xxxx000", ~STATUS[:, [0, 1, 2, 3, 7, 8, 13, 14, 15]].any(axis=1)),
        ("STATUS==b1xx", ~STATUS[:, :13].any(axis=1) & STATUS[:, 13]),
        ("STATUS==hx00x", ~STATUS[:, 4:12].any(axis=1)),
        ("status=0000000000000100", (STATUS.sum(axis=1) == 1) & STATUS[:, 13]),
        ("status=xxxxxxxxxxxxx1xx", STATUS[:, 13]),
    ],
)
def test_cuts(read, cut, kept):
    found = read(cards={"XMMEA_EM": "(FLAG & 0x766ba000) == 0"}, region="field()", cuts=cut)
    assert kept.sum() > 100
    assert np.array_equal(found.counts, np.bincount(FIELD["PI"][kept], minlength=1024))


def test_an_undefined_value_passes_no_cut(read):
    found = read(cards={"TNULL8": 0}, region="field()", cuts="PATTERN<=4")
    assert found.counts.sum() == np.isin(PATTERN, [1, 2, 3, 4]).sum()


@pytest.mark.parametrize(
    ("cut", "cause"),
    [
        ("#XMMEA_EP", "Choose from #XMMEA_EM"),
        ("#XMMEA_EM", "does not spell out"),  # it refers to itself
        ("FLAG==0 || PI>5", "band="),
        ("(X,Y) IN circle(1,2,3)", "region="),
        ("gti(a.fits,TIME)", "another file"),
        ("(FLAG==0 || FLAG==1", "closing bracket"),
        ("FLAG<1:4", "one number"),
        ("DETX&1==0", "no bits"),
        ("status=xx1", "each bit"),
        ("!(" * 500, "too deeply"),
    ],
)
def test_unusable_cuts(read, cut, cause):
    with pytest.raises(InputError, match=cause):
        read(cards={"XMMEA_EM": "#XMMEA_EM"}, cuts=cut)


def hole(axes, x, y, radius):
    made = table("REG00107", {axes[0]: [x], axes[1]: [y], "R": [radius]}, MFORM1=",".join(axes))
    shape = fits.ColDefs([fits.Column("SHAPE", "16A", array=["!CIRCLE"])])
    return fits.BinTableHDU.from_columns(made.columns + shape, made.header)


def test_a_hole_in_detector_coordinates_leaves_the_area(read):
    cards = {"DSTYP1": "POS(DETX,DETY)", "DSVAL1": "TABLE", "DSREF1": ":REG00107"}
    extensions = [gti([1000, 2000]), hole(("DETX", "DETY"), 7.0, 60.0, 15.0)]
    left = only(abs(DETECTOR - (7 + 60j)) > 15)
    found = read(left, extensions, cards, bkg_region=RING)
    assert found.background.scale == pytest.approx(400 / (4800 - 225), rel=1e-3)
    # Without the columns, or if the aim wandered, the hole cannot be placed.
    wandering = left | {"DETX": left["DETX"] + 5 * np.sin(left["TIME"])}
    for columns in (wandering, {key: left[key] for key in FIELD}):
        (warning,) = read(columns, extensions, cards, bkg_region=RING).warnings
        assert warning.flag == "region_area" and "is unknown" in warning


@pytest.mark.parametrize(
    ("column", "value", "kept"),
    [("X", ":500", FIELD["X"] < 500), ("DETY", "0:", DETECTOR.imag > 0)],
)
def test_a_range_of_one_coordinate_leaves_the_area(read, column, value, kept):
    found = read(
        only(kept),
        cards={"DSTYP1": column, "DSVAL1": value},
        bkg_region=RING,
        region="circle(470,480,5)",
    )
    assert found.inputs["bkg_region_area"] == pytest.approx(2400 * math.pi, rel=0.01)


@pytest.mark.parametrize(
    ("column", "value", "warned"),
    [
        ("chip(chipx,chipy)", "Circle(9,9,3)", True),
        ("RAWY", "13:200", True),
        ("sky(x,y)", "MASK&Circle(9,9,3)", True),
        ("chipx", "1:1024", False),
        ("x", "0.5:8192.5", False),
        ("POS(PI,TIME)", "", False),
    ],
)
def test_cuts_that_cannot_be_placed_are_reported(read, column, value, warned):
    found = read(cards={"DSTYP1": column, "DSVAL1": value}, bkg_region=RING)
    assert flags(found) == ["region_area"] * warned
    assert found.background.scale == pytest.approx(1 / 12)


@pytest.mark.parametrize(("kept", "warned"), [("1", True), ("1:2", False)])
def test_a_chip_that_was_cut_away_is_reported(read, kept, warned):
    extensions = [gti([1000, 2000], "STDGTI01"), gti([1000, 2000], "STDGTI02")]
    found = read(extensions=extensions, cards={"DSTYP1": "CCDNR", "DSVAL1": kept})
    assert ["2 removed" in each for each in found.warnings] == [True] * warned


def test_a_region_in_detector_coordinates(read):
    found = read(region="(DETX,DETY) IN box(30,-20,25,10,0)")
    inside = (abs(DETECTOR.real - 30) <= 25) & (abs(DETECTOR.imag + 20) <= 10)
    assert np.array_equal(found.counts, np.bincount(FIELD["PI"][inside], minlength=1024))
    assert found.inputs["region_area"] == pytest.approx(1000, rel=1e-3)
    with pytest.raises(InputError, match="is in RAWX and RAWY"):
        read(region="(RAWX,RAWY) IN circle(1,2,3)")


def test_a_recorded_window_of_time_shortens_the_exposure(read):
    found = read(cards={"DSTYP1": "TIME", "DSVAL1": "1200:1700"})
    assert found.exposure == pytest.approx(0.9 * 500)
    with pytest.raises(InputError, match="Convert them to seconds"):
        read(cards={"TUNIT1": "d"})


def strip(seed, count, start, angle, middle=0):
    """Blank sky in Windowed Timing: 500 s on 200 pixels of a line through (500, 500)."""
    random = np.random.default_rng(seed)
    places = (middle + random.uniform(-100, 100, count)) * np.exp(1j * math.radians(angle))
    return {
        "TIME": start + random.uniform(0, 500, count),
        "X": np.rint(500 + places.real).astype("i2"),
        "Y": np.rint(500 + places.imag).astype("i2"),
        "PI": random.integers(30, 1000, count),
    }


def test_windowed_timing_scales_by_length(read):
    blank, good = strip(0, 20000, 1000, 35), [gti([1000, 1500])]
    found = read(blank, good, {"DATAMODE": "WINDOWED"}, bkg_region=RING)
    assert found.background.scale == pytest.approx(0.5, rel=0.01)
    assert not found.warnings
    assert fit(found, Model("powerlaw")).significance["sigma"] < 3
    as_image = read(blank, good, {"DATAMODE": "PHOTON"}, bkg_region=RING)
    for key in ("region_area", "bkg_region_area"):  # released keys keep their meaning
        assert found.inputs[key] == as_image.inputs[key]
    assert fit(as_image, Model("powerlaw")).significance["sigma"] > 50


def test_each_pointing_has_its_own_strip(read):
    first, second = strip(1, 3000, 1000, 35), strip(2, 3000, 7000, 100, middle=50)
    both = {key: np.r_[first[key], second[key]] for key in first}
    options = {"extensions": [gti([1000, 1500, 7000, 7500])], "bkg_region": RING}
    options["cards"] = {"DATAMODE": "WINDOWED"}
    # The second strip ends 10 pixels into the ring on one side.
    assert read(both, **options).inputs["bkg_region_length"] == pytest.approx(65, rel=0.02)
    later = read(both, time=(7000, 7500), **options)
    assert later.inputs["bkg_region_length"] == pytest.approx(50, rel=0.02)
    assert flags(read(cards={"DATAMODE": "WINDOWED"}, bkg_region=RING)) == ["region_area"]


def test_unscreened_nustar_events_are_reported(read):
    nustar = {"cards": {"TELESCOP": "NuSTAR", "INSTRUME": "FPMA"}}
    nustar["edges"] = 1.6 + 0.04 * np.arange(1001)
    columns = COLUMNS | {"GRADE": 3 * PATTERN}
    assert flags(read(columns, **nustar)) == ["patterns_unfiltered", "bad_pixels"]
    assert not read(columns, cuts="(STATUS==b0000xxx00xxxx000)&&(GRADE<=26)", **nustar).warnings


def test_erositas_dead_time_comes_from_each_cameras_table(read):
    columns = FIELD | {"PI": 10.0 * FIELD["PI"] - 200, "TM_NR": np.where(FIELD["X"] < 550, 1, 2)}
    # The first camera is chopped to a quarter in the second half.
    live = {"TIME": [1000, 1499.99, 1500.01, 1900], "DEADC": [1, 1, 0.25, 0.25]}
    extensions = [gti([1000, 2000], "GTI1"), gti([1000, 2000], "GTI2"), table("DEADCOR1", live)]
    extensions.append(table("DEADCOR2", {"TIME": [1500.0], "DEADC": [0.9]}))
    cards = {"TELESCOP": "eROSITA", "INSTRUME": "merged", "DEADC": None, "OBS_MODE": "POINTING"}
    found = read(columns, extensions, cards)
    assert found.exposure == pytest.approx(625) and not found.warnings
    assert read(columns, extensions, cards, time=(1600, 2000)).exposure == pytest.approx(100)
    assert read(columns, extensions, cards, region="circle(580,500,9)").exposure == pytest.approx(
        900
    )
    survey = cards | {"OBS_MODE": "SURVEY"}
    assert flags(read(columns, extensions, survey)) == ["exposure_assumed"]
    assert not read(columns, extensions, survey, exposure=200).warnings


def test_a_second_list_of_events_is_reported(read):
    found = read(extensions=[gti([1000, 2000]), table("EVENTS", FIELD)])
    assert flags(found) == ["several_tables"]
