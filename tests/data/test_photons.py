"""An event list's photons, and the refusal to count any of them twice."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from event_files import diagonal_response, event_file, flat_field

from faintfit import InputError, Model, fit, read_events
from faintfit.data.events.reading import extract_sources, read_sources
from faintfit.data.repeats import refuse_repeats

SOURCE, RING = "circle(500,500,20)", "annulus(500,500,40,80)"
FIELD = flat_field()
RADIUS = np.hypot(FIELD["X"] - 500, FIELD["Y"] - 500)


@pytest.fixture(scope="module")
def rmf(tmp_path_factory):
    return diagonal_response(tmp_path_factory.mktemp("response") / "swift.rsp")


@pytest.fixture
def field(tmp_path):
    return event_file(tmp_path / "e.fits", FIELD)


def test_an_observation_keeps_the_photons_of_both_regions(field, rmf):
    photons = read_events(field, rmf=rmf, region=SOURCE, bkg_region=RING, time=(1200, 1700)).photons
    in_time = (FIELD["TIME"] >= 1200) & (FIELD["TIME"] < 1700)
    regions = (RADIUS < 20, (RADIUS > 40) & (RADIUS < 80))
    for kept, inside in zip((photons, *photons.backgrounds), regions, strict=True):
        expected = zip(
            *(FIELD[it][inside & in_time] for it in ("TIME", "X", "Y", "PI")), strict=True
        )
        assert sorted(zip(kept.time, kept.x, kept.y, kept.channel, strict=True)) == sorted(expected)
        assert kept.good_time.tolist() == [[1200, 1700]]


def test_columns_that_a_list_lacks_are_none(tmp_path, rmf):
    photons = read_events(event_file(tmp_path / "e.fits", {"PI": FIELD["PI"]}), rmf=rmf).photons
    assert (photons.time, photons.x, photons.y) == (None, None, None)
    assert np.array_equal(photons.channel, FIELD["PI"])


def test_a_copy_with_other_counts_has_no_photons(field, rmf):
    found = read_events(field, rmf=rmf, region=SOURCE)
    assert replace(found, name="other").photons is found.photons
    assert replace(found, counts=found.counts // 2).photons is None


def test_a_batch_keeps_no_positions(field, rmf):
    options = {"rmf": rmf, "region": SOURCE, "bkg_region": RING}
    assert extract_sources(field, **options).sources[0].observation.photons.x is None
    assert len(read_sources(field, **options)[0].observation.photons.time) == (RADIUS < 20).sum()


@pytest.mark.parametrize(
    "second", [{}, {"time": (1490, 2000)}, {"region": "circle(535,500,20)"}, {"exposure": 5.0}]
)
def test_photons_that_are_taken_twice_are_refused(field, rmf, second):
    first = {"rmf": rmf, "region": SOURCE, "time": (1000, 1500)}
    with pytest.raises(InputError, match=r"shares \d+ of its \d+ photons .* counted twice"):
        fit([read_events(field, **first), read_events(field, **first | second)])


def test_a_copy_of_the_list_holds_the_same_photons(field, rmf, tmp_path):
    copy = shutil.copy(field, tmp_path / "copy.fits")
    early = read_events(field, rmf=rmf, region=SOURCE, time=(1000, 1500))
    with pytest.raises(InputError, match="counted twice"):
        refuse_repeats([early, read_events(copy, rmf=rmf, region=SOURCE)])


def test_disjoint_parts_with_equal_exposures_and_spectra_are_no_repeat(tmp_path, rmf):
    columns = {"TIME": [1100.0, 1600, 1100], "X": [500.0, 500, 560], "Y": [500.0] * 3}
    path = event_file(tmp_path / "e.fits", columns | {"PI": [100] * 3})
    parts = [
        read_events(path, rmf=rmf, region=f"circle({x},500,20)", time=(start, start + 500))
        for x, start in ((500, 1000), (500, 1500), (560, 1000))
    ]
    assert fit(parts, Model("powerlaw", fix={"gamma": 2, "nH": 0})).counts == 3
    with pytest.raises(InputError, match="has the counts of"):
        refuse_repeats([replace(each, photons=None) for each in parts])


def test_two_times_of_one_list_give_the_fit_of_the_whole(field, rmf):
    halves = [read_events(field, rmf=rmf, region=SOURCE, time=(t, t + 500)) for t in (1000, 1500)]
    model = Model("powerlaw", fix={"nH": 0})
    together, whole = fit(halves, model), fit(read_events(field, rmf=rmf, region=SOURCE), model)
    assert together.flux.value == pytest.approx(whole.flux.value, rel=2e-3, abs=0)
