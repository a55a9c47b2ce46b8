"""Sources in an event list's background region. All the events are simulated."""

import re

import numpy as np
import pytest
from event_files import diagonal_response, event_file, flat_field

from faintfit import read_events
from faintfit.data.events.clumps import find_clumps
from faintfit.data.squares import count_in_squares, in_square
from faintfit.formats.regions.reading import read_region
from faintfit.formats.regions.sky import Frames
from faintfit.forward.events import read_sources

SOURCE, RING = "circle(500,500,15)", "annulus(500,500,30,70)"
SKIES = {
    "even": lambda x, y: 1.0,
    "gradient": lambda x, y: 0.75 + (x - 500) / 280,
    "gap": lambda x, y: abs(x - 520) > 5,
    "edge": lambda x, y: x < 525,
    "wings": lambda x, y: (np.hypot(x - 500, y - 500) / 30) ** -3,
}


def with_stars(*places, count=80, pi=(30, 1000)):
    rng, field = np.random.default_rng(1), flat_field(3000)
    for x, y in places:
        star = flat_field(count) | {"PI": rng.integers(*pi, count)}
        star |= {"X": rng.normal(x, 1.5, count), "Y": rng.normal(y, 1.5, count)}
        field = {key: np.r_[field[key], star[key]] for key in field}
    return field


@pytest.fixture
def read(tmp_path):
    def read(columns, reader=read_events, **options):
        options = {"region": SOURCE, "bkg_region": RING} | options
        path = event_file(tmp_path / "e.fits", columns)
        return reader(path, rmf=diagonal_response(tmp_path / "r.rsp"), **options)

    return read


def flags(observation):
    return [each.flag for each in observation.warnings]


def test_squares_agree_with_counting_by_hand():
    places = np.random.default_rng(0).normal(0, 6, (300, 2))
    middles, totals = count_in_squares(places, 2.5)
    inside = (np.abs(places - middles[:, None]) < 3.75).all(axis=2)
    assert np.array_equal(totals, inside.sum(axis=1))
    assert np.array_equal(in_square(places, middles[40], 2.5), np.flatnonzero(inside[40]))


def test_the_warning_places_each_star_and_its_advice_removes_them(read, tmp_path):
    stars = [(460, 470), (550, 510)]
    (warning,) = read(with_stars(*stars)).warnings
    assert warning.flag == "background_has_source" and "2 clumps" in warning and "RA 1" in warning
    circles = re.findall(r"-circle\(([\d.]+),([\d.]+),", warning)
    assert np.array(sorted(circles), float) == pytest.approx(np.array(stars), abs=1)
    advice = warning.rpartition(" ")[2]
    (tmp_path / "b.reg").write_text(f"# Region file format: DS9\nphysical\n{RING}\n{advice}\n")
    for region in (RING + advice, tmp_path / "b.reg"):
        mended = read(with_stars(*stars), bkg_region=region)
        assert not mended.warnings
        expected = 3000 * np.pi * 15**2 / 200**2
        assert mended.background.counts @ mended.background.scale == pytest.approx(
            expected, rel=0.07
        )


def test_only_the_band_counts(read):
    assert not read(with_stars((550, 510), pi=(5, 25))).warnings


def test_whole_pixels_and_a_region_without_bounds(read):
    def rounded(columns):
        return columns | {key: np.rint(columns[key]).astype("i2") for key in "XY"}

    for options in ({}, {"bkg_region": "field()", "bkg_scale": 0.02}):
        assert not read(rounded(with_stars()), **options).warnings
        assert flags(read(rounded(with_stars((550, 510))), **options)) == ["background_has_source"]


def test_in_a_batch_only_the_source_whose_ring_holds_the_star_is_warned(read):
    regions = {
        "region": "circle(450,450,5);circle(550,550,5)",
        "bkg_region": "annulus(450,450,10,30);annulus(550,550,10,30)",
    }
    sources = read(with_stars((450, 450), (550, 550), (570, 550)), read_sources, **regions)
    assert [flags(each.observation) for each in sources] == [[], ["background_has_source"]]


@pytest.mark.parametrize("sky", SKIES)
def test_a_background_without_a_source_is_seldom_flagged_and_one_with_a_source_is(sky):
    rng, region = np.random.default_rng(0), read_region(RING, Frames())
    alarms = finds = 0
    for count in [8, 40, 200, 1000] * 10:
        x, y = rng.uniform(430, 570, (2, 10 * count))
        kept = region.contains(x, y) & (rng.random(len(x)) < SKIES[sky](x, y))
        places = np.column_stack([x, y])[kept][:count]
        star = rng.normal((450, 500), 2, (10 + count // 10, 2))
        alarms += bool(find_clumps(places, region, region.area(), (500, 500)))
        finds += bool(find_clumps(np.vstack([places, star]), region, region.area(), (500, 500)))
    assert alarms <= 1 and finds >= 38


def test_orions_second_star(shared):
    folder = shared / "data/events-orion"
    files = {kind: folder / f"acisi_aimpt_cy0.{kind}" for kind in ("rmf", "arf")}
    found = [
        flags(
            read_events(
                folder / "orion_evt2.fits",
                region="circle(4088.7,4222.6,3.95)",
                bkg_region=region,
                **files,
            )
        )
        for region in ("annulus(4088.7,4222.6,7.9,15.8)", "circle(4060,4220,10)")
    ]
    assert found == [["background_has_source"], []]
