"""A background that is in an event list of its own."""

import numpy as np
import pytest
from event_files import diagonal_response, event_file, flat_field, gti, save, table

from faintfit import InputError, Model, fit_catalog, read_events
from faintfit.cli.inputs import load_observations
from faintfit.forward.events import read_sources

FIELD, ELSEWHERE = flat_field(6000), flat_field(6000, seed=1)
SOURCE, RING = "circle(500,500,20)", "annulus(500,500,40,80)"
LATER = [gti([5000, 9000])]


def between(inner, outer, columns=FIELD):
    radius = np.hypot(columns["X"] - 500, columns["Y"] - 500)
    return {key: values[(radius >= inner) & (radius <= outer)] for key, values in columns.items()}


def cut_to(path, region, columns, extensions=None, **cards):
    return event_file(path, columns, extensions, DSTYP1="sky(x,y)", DSVAL1=region, **cards)


def later(columns):
    return columns | {"TIME": 1000 + 4 * columns["TIME"]}


def spectrum(columns):
    return np.bincount(columns["PI"], minlength=1024)


def read(bkg="bkg.evt", **options):
    return read_events("src.evt", rmf="r.rsp", bkg=bkg, **options)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    diagonal_response("r.rsp")
    event_file("all.evt", FIELD)
    cut_to("src.evt", SOURCE, between(0, 20))
    cut_to("bkg.evt", RING, between(40, 80))


@pytest.mark.parametrize("region", [None, "field()", "circle(500,500,60)"])
def test_each_list_counts_for_the_region_that_it_records(region):
    observation = read(region=region)
    assert np.array_equal(observation.counts, spectrum(between(0, 20)))
    assert np.array_equal(observation.background.counts, spectrum(between(40, 80)))
    assert observation.background.scale == pytest.approx(20**2 / (80**2 - 40**2), rel=2e-3)
    assert (observation.inputs["events"], observation.inputs["bkg"]) == ("src.evt", "bkg.evt")
    assert observation.position == pytest.approx((150, 60))
    assert bool(observation.warnings) == (region == "circle(500,500,60)")


@pytest.mark.parametrize("options", [{"time": (100, 400)}, {"remove_flares": True}])
def test_a_pair_gives_what_the_whole_list_gives(options):
    flare = {key: values[:3000] for key, values in ELSEWHERE.items()}
    flare["TIME"] = 1500 + (flare["TIME"] - 1000) / 10
    both = {key: np.r_[FIELD[key], flare[key]] for key in FIELD}
    event_file("all.evt", both)
    cut_to("src.evt", SOURCE, between(0, 20, both))
    cut_to("bkg.evt", RING, between(40, 80, both))
    pair = read(**options)
    whole = read_events("all.evt", rmf="r.rsp", region=SOURCE, bkg_region=RING, **options)
    assert pair.exposure == pytest.approx(whole.exposure) and pair.exposure < 850
    assert np.array_equal(pair.counts, whole.counts)
    assert np.array_equal(pair.background.counts, whole.background.counts)
    assert pair.background.scale == pytest.approx(whole.background.scale, rel=2e-3)


def test_the_sources_own_events_are_left_out_of_the_background():
    cut_to("bkg.evt", "circle(500,500,80)", between(0, 80))
    background = read().background
    assert np.array_equal(background.counts, spectrum(between(20, 80)))
    assert background.scale == pytest.approx(20**2 / (80**2 - 20**2), rel=2e-3)


def test_a_list_from_another_time_may_use_the_sources_region_and_keeps_all_its_time():
    event_file("blank.evt", later(ELSEWHERE), LATER)
    observation = read("blank.evt", bkg_region=SOURCE, time=(0, 500))
    assert np.array_equal(observation.background.counts, spectrum(between(0, 20, ELSEWHERE)))
    assert observation.background.scale == pytest.approx(500 / 4000, rel=2e-3)


def test_areas_are_compared_on_the_sky():
    cut_to("bkg.evt", RING, between(40, 80), TCDLT2=-2 / 3600, TCDLT3=2 / 3600)
    assert read().background.scale == pytest.approx(1 / 12 / 4, rel=2e-3)


def test_several_lists_are_pooled():
    cut_to("more.evt", "circle(500,500,40)", later(between(0, 40, flat_field(24000, 2))), LATER)
    (observation,) = load_observations(
        ["src.evt"], {"rmf": ("r.rsp",), "bkg": ("bkg.evt", "more.evt")}
    )
    assert observation.background.scale == pytest.approx(1 / (12 + 4 * 4), rel=2e-3)
    assert observation.inputs["bkg2"] == "more.evt"
    assert not observation.warnings


def test_a_cut_in_the_backgrounds_energies_applies_to_the_source_too():
    ring = between(40, 80)
    soft = {key: values[ring["PI"] < 500] for key, values in ring.items()}
    cut_to("bkg.evt", RING, soft, DSTYP2="PI", DSVAL2="30:499")
    observation = read()
    assert np.array_equal(np.flatnonzero(observation.usable), np.arange(30, 500))
    assert not observation.warnings


def test_lists_without_positions_need_a_scale():
    for name, columns in (("src.evt", between(0, 20)), ("bkg.evt", between(40, 80))):
        event_file(name, {key: columns[key] for key in ("TIME", "PI")})
    background = read(bkg_scale=0.1).background
    assert np.array_equal(background.counts, spectrum(between(40, 80)))
    assert background.scale == pytest.approx(0.1)
    with pytest.raises(InputError, match="Give bkg_scale="):
        read()
    with pytest.raises(InputError, match="the source's own events"):
        read("src.evt", bkg_scale=0.1)


def test_the_sources_of_a_batch_share_the_list():
    shapes = "circle(490,500,4);circle(510,500,8)"
    sources = read_sources("src.evt", rmf="r.rsp", region=shapes, bkg="bkg.evt")
    scales = [each.observation.background.scale[0] for each in sources]
    assert scales == pytest.approx([16 / 4800, 64 / 4800], rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "x"), [("src.evt", 500), ("uncut.evt", None)])
def test_a_batch_takes_a_whole_list_as_one_source(name, x):
    event_file("uncut.evt", ELSEWHERE)
    options = {"rmf": "r.rsp", "region": "field()", "bkg": "bkg.evt", "bkg_scale": 0.01}
    model = Model("powerlaw", fix={"nH": 0})
    (row,) = fit_catalog(name, "out", model, jobs=1, **options).table()
    assert (row["status"], row["x"] or None) == ("ok", x)


def test_among_inputs_of_two_kinds_one_background_goes_to_the_kind_that_it_suits():
    for name, counts in (("s.pha", 1), ("b.pha", 2)):
        columns = {"CHANNEL": range(1024), "COUNTS": [counts] * 1024}
        save(name, table("SPECTRUM", columns, EXPOSURE=5.0, BACKSCAL=0.5))
    for bkg, expected in (("b.pha", ["b.pha", None]), ("bkg.evt", [None, "bkg.evt"])):
        options = {"rmf": ("r.rsp",), "region": ("field()",), "bkg": (bkg,)}
        found = load_observations(["s.pha", "src.evt"], options)
        assert [each.inputs.get("bkg") for each in found] == expected


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bkg": "all.evt"}, "all.evt: does not record the region"),
        ({"bkg": "src.evt"}, "the source's own events"),
        ({"bkg": "r.rsp"}, "r.rsp: is no event list"),
        ({"bkg": "absent.evt"}, "no such file"),
        ({"bkg": "pn.evt"}, "another instrument"),
        ({"bkg": "timeless.evt"}, "no live time"),
        ({"bkg": ["bkg.evt", "bkg.evt"]}, "counted twice"),
        ({"bkg": None, "region": SOURCE, "bkg_region": "bkg.evt"}, "goes with bkg="),
        ({"bkg_region": "none"}, "contradicts"),
        ({"bkg": "none", "region": SOURCE, "bkg_region": RING}, "contradicts"),
    ],
)
def test_refusals(options, cause):
    cut_to("pn.evt", RING, between(40, 80), TELESCOP="XMM", INSTRUME="EPN")
    cut_to("timeless.evt", RING, between(40, 80), [], TSTART=None)
    with pytest.raises(InputError, match=cause):
        read(**options)
