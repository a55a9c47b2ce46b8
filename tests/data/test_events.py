import gzip
import json
import math
from contextlib import suppress

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from event_files import diagonal_response, event_file, flat_field, gti
from hypothesis import given
from hypothesis import strategies as st

from faintfit import Model, fit
from faintfit.data.events.reading import read_events, read_sources
from faintfit.errors import InputError

SOURCE, RING = "circle(500,500,20)", "annulus(500,500,40,80)"
FIELD = flat_field()
RADIUS = np.hypot(FIELD["X"] - 500, FIELD["Y"] - 500)


@pytest.fixture(scope="module")
def rmf(tmp_path_factory):
    return diagonal_response(tmp_path_factory.mktemp("response") / "swift.rsp")


@pytest.fixture
def read(tmp_path, rmf):
    def read(columns=FIELD, extensions=None, cards=None, **options):
        path = event_file(tmp_path / "e.fits", columns, extensions, **(cards or {}))
        return read_events(path, **{"rmf": rmf, "region": SOURCE} | options)

    return read


def spectrum(rows):
    return np.bincount(FIELD["PI"][rows], minlength=1024)


def test_counts_exposure_and_scale(read):
    found = read(bkg_region=RING)
    assert np.array_equal(found.counts, spectrum(RADIUS < 20))
    assert np.array_equal(found.background.counts, spectrum((RADIUS > 40) & (RADIUS < 80)))
    assert found.exposure == pytest.approx(900)
    assert found.background.scale == pytest.approx(1 / 12)
    assert not found.warnings
    assert json.loads(json.dumps(found.inputs))["region"] == SOURCE


def test_overrides(read):
    found = read(bkg_region=RING, bkg_scale=0.25, exposure=77)
    assert (found.exposure, found.background.scale[0]) == (77, 0.25)


def test_the_source_is_left_out_of_its_background(read):
    found = read(bkg_region="circle(500,500,60)")
    assert np.array_equal(found.background.counts, spectrum((RADIUS > 20) & (RADIUS < 60)))
    assert found.background.scale == pytest.approx(1 / 8, rel=1e-3)


def test_gzip_and_lower_case_columns(tmp_path, rmf):
    plain = event_file(tmp_path / "e.fits", {key.lower(): value for key, value in FIELD.items()})
    (tmp_path / "e.FTZ").write_bytes(gzip.compress(plain.read_bytes(), 1))
    found = read_events(tmp_path / "e.FTZ", rmf=rmf, region='fk5;circle(150,60,20")')
    assert np.array_equal(found.counts, spectrum(RADIUS < 20))


@pytest.mark.parametrize("time", [[(1100, 1300), (1250, 1700)], (100, 700)])
def test_time_windows_meet_good_time(read, time):
    found = read(extensions=[gti([1000, 1200, 1500, 2000])], time=time)
    t = FIELD["TIME"]
    kept = ((t > 1100) & (t < 1200)) | ((t > 1500) & (t < 1700))
    assert np.array_equal(found.counts, spectrum((RADIUS < 20) & kept))
    assert found.exposure == pytest.approx(0.9 * 300)


@pytest.mark.parametrize(
    ("cards", "exposure"),
    [
        ({"LIVETIME": 690.0, "ONTIME": 1000.0}, 690),
        ({"LIVETIME": 1600.0, "ONTIME": 2000.0}, 800),  # stale after a filter on time
        ({"DEADC": None, "DTCOR": "0.95"}, 950),
        ({"DEADC": None, "EXPOSURE": 700.0}, 700),
    ],
)
def test_live_time(read, cards, exposure):
    assert read(cards=cards).exposure == pytest.approx(exposure)


@pytest.mark.parametrize("time", [(600, math.inf), (600, 1e9), (7e7 + 1600, 1e9), (0, 7e7 + 1400)])
def test_open_windows_on_a_missions_clock(read, time):
    late = FIELD | {"TIME": FIELD["TIME"] + 7e7}
    found = read(late, [gti([7e7 + 1000, 7e7 + 2000])], {"TSTART": 7e7 + 1000}, time=time)
    assert found.exposure == pytest.approx(0.9 * 400)


def test_missing_live_time_and_good_time_are_reported(read):
    assert "no live time" in read(cards={"DEADC": None}).warnings[0]
    found = read(extensions=[], cards={"TSTOP": 2000.0, "LIVETIME": 400.0})
    assert found.exposure == pytest.approx(400)
    assert "no good time intervals" in found.warnings[0]


def test_each_chip_has_its_own_good_time(read):
    chips = FIELD | {"CCD_ID": np.where(FIELD["X"] < 530, 3, 7)}
    times = [gti([1000, 2000], CCD_ID=3), gti([1000, 1500], CCD_ID=7)]
    found = read(chips, times, bkg_region="circle(570,500,20)")
    on_seven = np.hypot(FIELD["X"] - 570, FIELD["Y"] - 500) < 20
    assert found.background.counts.sum() == (on_seven & (FIELD["TIME"] < 1500)).sum()
    assert found.background.scale == pytest.approx(2)
    # Half of this box is on each chip.
    assert read(chips, times, region="box(530,500,100,180)").exposure == pytest.approx(
        675, rel=0.02
    )


def test_flares_are_removed_and_quiet_time_is_kept(read):
    flare = flat_field(20000, seed=1)
    flare["TIME"] = 1300 + (flare["TIME"] - 1000) / 5
    both = {key: np.r_[FIELD[key], flare[key]] for key in FIELD}
    for options in ({}, {"bkg_region": RING}):
        found = read(both, remove_flares=True, **options)
        assert found.inputs["flares"] == [[1300, 1500]]
        assert found.exposure == pytest.approx(0.9 * 800)
        assert np.array_equal(
            found.counts, spectrum((RADIUS < 20) & (abs(FIELD["TIME"] - 1400) > 100))
        )
    assert read(remove_flares=True).exposure == pytest.approx(900)


def test_a_flare_of_the_source_is_kept(read):
    burst = {
        "TIME": np.full(5000, 1400.0),
        "X": np.full(5000, 500.0),
        "Y": np.full(5000, 500.0),
        "PI": np.full(5000, 100),
    }
    found = read({key: np.r_[FIELD[key], burst[key]] for key in FIELD}, remove_flares=True)
    assert found.counts[100] >= 5000


GRADE = np.arange(20000) % 13
STATUS = np.zeros((20000, 32), bool)
STATUS[::3, 29] = True  # the value 4


@pytest.mark.parametrize(
    ("cuts", "kept"),
    [
        ("grade<=4", GRADE <= 4),
        (["GRADE > 2", "grade != 5"], (GRADE > 2) & (GRADE != 5)),
        ("(GRADE>=2) && (GRADE<4)", (GRADE == 2) | (GRADE == 3)),
        ("grade=0,2:4,6", np.isin(GRADE, [0, 2, 3, 4, 6])),
        ("GRADE in (0:4]", np.isin(GRADE, [1, 2, 3, 4])),
        ("(GRADE & 0x9) == 0", GRADE & 9 == 0),
        ("status=0", ~STATUS[:, 29]),
        ("status&4==4", STATUS[:, 29]),
    ],
)
def test_column_cuts(read, cuts, kept):
    found = read(FIELD | {"GRADE": GRADE, "STATUS": STATUS}, cuts=cuts)
    assert np.array_equal(found.counts, spectrum((RADIUS < 20) & kept))


def test_earlier_filters_limit_the_channels_and_the_area(read):
    cards = {
        "DSTYP1": "PI",
        "DSVAL1": "50:700",
        "DSTYP2": "sky(x,y)",
        "DSVAL2": "Box(450,500,100,200)",
    }
    left = {key: value[FIELD["X"] < 500] for key, value in FIELD.items()}
    found = read(left, cards=cards, region="circle(420,420,10)", bkg_region=RING)
    assert np.array_equal(np.flatnonzero(found.usable), np.arange(50, 701))
    assert found.background.scale == pytest.approx(100 / 2400, rel=1e-3)
    assert "50% of it lies outside" in found.warnings[0]


def test_a_background_that_hangs_over_the_edge_is_reported(read):
    assert "beyond the outermost events" in read(bkg_region="circle(600,500,50)").warnings[0]


def test_swapped_regions_are_reported(read):
    star = {key: value[RADIUS < 20] for key, value in FIELD.items()}
    bright = {key: np.r_[FIELD[key], np.tile(star[key], 5)] for key in FIELD}
    assert "swapped" in read(bright, region=RING, bkg_region=SOURCE).warnings[0]


@pytest.mark.parametrize(
    ("names", "edges", "first", "pi", "channel"),
    [
        (("XMM", "EMOS1"), np.arange(801) * 0.015, 0, [14, 15, 1499], [0, 1, 99]),
        (("XMM", "EMOS2"), np.arange(2401) * 0.005, 0, [14, 15, 1499], [2, 3, 299]),
        (("XMM", "EPN"), np.arange(3278) * 0.01, 0, [509, 510], [50, 51]),
        (("CHANDRA", "ACIS"), np.arange(1025) * 0.0146, 1, [1, 70], [1, 70]),
        (("NuSTAR", "FPMA"), 1.6 + np.arange(4097) * 0.04, 0, [0, 210], [0, 210]),
        (("eROSITA", "TM1"), np.geomspace(0.1, 10, 3), 1, [-500.0, 999.5, 1000.5], [1, 2]),
    ],
)
def test_pi_becomes_the_missions_channel(read, tmp_path, names, edges, first, pi, channel):
    response = diagonal_response(tmp_path / "r.rsp", edges, first, *names)
    columns = {"TIME": np.full(len(pi), 1500.0), "PI": pi}  # no positions, as NICER's
    cards = dict(zip(("TELESCOP", "INSTRUME"), names, strict=True))
    found = read(columns, cards=cards, rmf=response, region=None)
    assert np.repeat(found.response.channels, found.counts).tolist() == channel


def test_pn_events_ignore_ebounds(read, shared):
    folder = shared / "calibration" / "xmm-pn"
    columns = {"TIME": [1500.0] * 3, "PI": [499, 500, 504], "PATTERN": [0, 4, 12]}
    cards = {"TELESCOP": "XMM", "INSTRUME": "EPN"}
    found = read(columns, cards=cards, rmf=folder / "PN.rmf", arf=folder / "PN.arf", region=None)
    assert found.counts[99:101].tolist() == [1, 2]
    assert found.response.channel_lo[100] > 0.52
    assert any("PATTERN<=4" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"region": None}, "needs a source region"),
        ({"region": "circle(9,9,3)"}, "holds no events"),
        ({"region": "missing.reg"}, "no such file"),
        ({"bkg_region": "circle(9,9,3)"}, "holds no events"),
        ({"bkg_region": SOURCE}, "source region itself"),
        ({"bkg_region": "field()"}, "no definite area"),
        ({"bkg_scale": 0.5}, "no background to scale"),
        ({"bkg_region": RING, "bkg_scale": math.nan}, "above zero"),
        ({"time": (5000, 6000)}, "no good time"),
        ({"time": (1500, 1200)}, "later stop"),
        ({"cuts": "PATTERN<=4"}, "no column PATTERN"),
        ({"cuts": "PI>50"}, "band="),
        ({"cuts": "good ones"}, "not understood"),
        ({"extensions": [gti([])]}, "no events in the good time"),
        ({"extensions": [], "cards": {"DEADC": None}}, "no live time"),
        ({"columns": {"TIME": [1.0], "PHA": [3]}}, "no PI column"),
        ({"columns": {key: value[:0] for key, value in FIELD.items()}}, "holds no events"),
        ({"cards": {"TELESCOP": "NICER", "INSTRUME": "XTI"}}, "another instrument"),
        ({"remove_flares": True, "flare_bin": 900}, "too few to find flares"),
    ],
)
def test_refusals(read, options, cause):
    with pytest.raises(InputError, match=cause):
        read(**options)


def test_a_rebinned_response_and_a_truncated_file_are_refused(read, tmp_path, rmf):
    with pytest.raises(InputError, match="not the channels 0-511"):
        read(rmf=diagonal_response(tmp_path / "r.rsp", np.arange(513) * 0.02))
    path = tmp_path / "e.fits"
    path.write_bytes(path.read_bytes()[:100000])
    with pytest.raises(InputError, match="truncated"):
        read_events(path, rmf=rmf, region=SOURCE)


ODD_KEYS = (
    "TSTART TSTOP DEADC LIVETIME ONTIME TIMEZERO TELESCOP INSTRUME TCTYP2 TCRVL2 TCRVL3 TCDLT2 "
    "TCRPX3 TCROT3 TLMIN4 TLMAX4 TUNIT4 DSTYP1 DSVAL1 DSREF1 2DSVAL1 DSTYP2 DSVAL2"
)
ODD_VALUES = [None, 0, -1, 1e30, True, "", "x", "TIME", "PI", "sky(x,y)", "TABLE", ":GTI", "5:2"]


@pytest.mark.slow
@given(st.dictionaries(st.sampled_from(ODD_KEYS.split()), st.sampled_from(ODD_VALUES), max_size=6))
def test_odd_headers_are_read_or_refused(rmf, cards):
    columns = flat_field(500)
    columns["X"][0] = columns["TIME"][1] = np.nan
    path = event_file(rmf.parent / "odd.fits", columns, **cards)
    with suppress(InputError):
        found = read_events(
            path, rmf=rmf, region='fk5;circle(150,60,30")', bkg_region=RING, time=(0, 900)
        )
        assert 0 < found.exposure < math.inf and 0 < found.background.scale[0] < math.inf
        json.dumps(found.inputs, allow_nan=False)


def test_two_columns_of_one_name_are_refused(tmp_path, rmf):
    path = event_file(tmp_path / "e.fits", flat_field(50))
    path.write_bytes(path.read_bytes().replace(b"'TIME    '", b"'PI      '"))
    with pytest.raises(InputError, match="more than one PI column"):
        read_events(path, rmf=rmf, region=SOURCE)


def test_many_sources_with_their_own_backgrounds(tmp_path, rmf):
    path = event_file(tmp_path / "e.fits", FIELD)
    places = [(500, 500), (530, 500), (9, 9), (450, 450)]
    sizes = [10, 5, 10, 0.001]
    sources = "".join(
        f"circle({x},{y},{r}) # text={{at {x}}}\n" for (x, y), r in zip(places, sizes, strict=True)
    )
    (tmp_path / "s.reg").write_text("physical\n" + sources)
    rings = "+".join(f"annulus({x},{y},20,40)" for x, y in places)
    first, _, lost, dark = read_sources(path, rmf=rmf, region=tmp_path / "s.reg", bkg_region=rings)
    assert (first.label, first.ra, first.dec) == ("at 500", pytest.approx(150), pytest.approx(60))
    neighbour = np.hypot(FIELD["X"] - 530, FIELD["Y"] - 500) < 5
    background = first.observation.background
    assert np.array_equal(background.counts, spectrum((RADIUS > 20) & (RADIUS < 40) & ~neighbour))
    assert background.scale == pytest.approx(100 / (1200 - 25), rel=1e-3)
    assert lost.observation is None and "holds no events" in lost.error
    assert dark.observation.counts.sum() == 0


def test_orion(shared):
    folder = shared / "data" / "events-orion"
    files = {"rmf": folder / "acisi_aimpt_cy0.rmf", "arf": folder / "acisi_aimpt_cy0.arf"}
    path = folder / "orion_evt2.fits"
    data, header = fits.getdata(path, header=True)
    circles = [line[7:-1].split(",") for line in (folder / "src.reg").read_text().split()[7:]]
    for name in ("src.reg", "src_ds9.reg"):
        sources = read_sources(path, region=folder / name, bkg_region="field()", **files)
        outside = np.ones(len(data), bool)
        for source, (x, y, radius) in zip(sources, np.array(circles, float), strict=True):
            inside = np.hypot(data["x"] - x, data["y"] - y) <= radius
            outside &= ~inside
            expected = np.bincount(data["pi"][inside], minlength=1025)[1:]
            assert np.array_equal(source.observation.counts, expected)
            assert source.observation.exposure == pytest.approx(header["LIVETIME"])
        assert sources[0].observation.background.counts.sum() == outside.sum()
        free = 192**2 - math.pi * (np.array(circles, float)[:, 2] ** 2).sum()
        assert sources[0].observation.inputs["bkg_region_area"] == pytest.approx(free, rel=1e-3)


def test_mos(shared):
    folder = shared / "data" / "events-mos"
    files = {kind: folder / f"xmm_mos1_0605960101.{kind}" for kind in ("rmf", "arf")}
    path = folder / "mos1_exp1_clean_evts.fits"
    data, header = fits.getdata(path, header=True)
    everything = read_events(path, region="field()", **files)
    assert np.array_equal(everything.counts, np.bincount(data["PI"] // 15)[:800])
    centre = read_events(path, region="circle(25921,25921,1500)", **files)
    assert centre.exposure == pytest.approx(header["LIVETI01"])
    x, y = (np.median(data[axis][data["CCDNR"] == 4]) for axis in "XY")
    assert read_events(path, region=f"circle({x},{y},900)", **files).exposure == pytest.approx(
        header["LIVETI04"]
    )
    with pytest.raises(InputError, match="without that image"):
        read_events(path, region=folder / "0201901401_sources.reg", **files)


def test_an_empty_source_region_on_a_good_background_gives_a_limit(read):
    hole = {key: values[RADIUS > 1] for key, values in FIELD.items()}
    observation = read(hole, region="circle(500,500,1)", bkg_region=RING)
    result = fit(observation, Model("powerlaw"))
    assert (result.counts, result.detected) == (0, False)
    assert result.upper_limits["n_src"] == pytest.approx(-math.log(0.1))
    assert {"undetected", "empty_region"} <= set(result.flags)
    with pytest.raises(InputError, match="holds no events"):
        read(hole, region="circle(9,9,3)", bkg_region=RING)  # off the detector


def test_times_may_be_quantities(read):
    plain = read(time=(0, 500), exposure=400.0)
    found = read(time=[0, 0.5] * u.ks, exposure=0.4 * u.ks)
    assert found.inputs == plain.inputs
    assert np.array_equal(found.counts, plain.counts)
