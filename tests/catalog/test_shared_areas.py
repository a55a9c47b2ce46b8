"""One effective area for regions of different sizes, wherever several are fitted."""

import tracemalloc

import numpy as np
import pytest
from event_files import diagonal_response, event_file, flat_field, save, table

from faintfit import Model, fit, fit_catalog, read_events, read_spectrum
from faintfit.catalog.sources.listing import list_sources
from faintfit.forward.events import read_sources

MODEL = Model("powerlaw", fix={"nH": 0})


def circles(*radii):
    return ";".join(f"circle({430 + 50 * n},500,{radius})" for n, radius in enumerate(radii))


def spectrum(name, backscal, **cards):
    counts = np.random.default_rng(list(name.encode())).poisson(1, 100)
    columns = {"CHANNEL": np.arange(100), "COUNTS": counts}
    save(name, table("SPECTRUM", columns, EXPOSURE=100.0, BACKSCAL=backscal, **cards))
    return name


def noted(given, **reading):
    rows = list_sources(given, reading).rows
    return [[note.flag for note in row.notes] == ["aperture_assumed"] for row in rows]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("r.rsp", "other.rsp"):
        diagonal_response(name, 0.3 + 0.1 * np.arange(101), telescope="NEW")
    event_file("e.fits", flat_field(2000) | {"PI": np.arange(2000) % 100}, TELESCOP="NEW")


def test_a_batch_on_an_event_list_flags_every_row():
    catalog = fit_catalog("e.fits", "out", MODEL, region=circles(10, 20), rmf="r.rsp", jobs=1)
    assert dict(catalog.flag_counts)["aperture_assumed"] == 2


@pytest.mark.parametrize(("radii", "flagged"), [((10, 10.5, 10), False), ((10, 10, 12), True)])
def test_regions_of_nearly_one_size_may_share_an_area(radii, flagged):
    options = {"region": circles(*radii), "rmf": "r.rsp"}
    assert noted("e.fits", **options) == [flagged] * 3
    assert [bool(it.observation.warnings) for it in read_sources("e.fits", **options)] == [
        flagged
    ] * 3


def test_only_the_rows_that_share_an_area_are_flagged(tmp_path):
    options = {"region": circles(10, 20, 20), "table": "t.csv"}
    (tmp_path / "t.csv").write_text("name,rmf\na,r.rsp\nb,r.rsp\nc,other.rsp\n")
    assert noted("e.fits", **options) == [True, True, False]
    (tmp_path / "t.csv").write_text("name,rmf\na,other.rsp\nb,r.rsp\nc,r.rsp\n")
    assert noted("e.fits", **options) == [False] * 3


def test_a_batch_of_spectra_compares_their_backscal(tmp_path):
    small, alike, large, unset = map(spectrum, "abcd", (0.01, 0.011, 0.04, 1.0))
    assert noted([small, large, "absent"], arf="a.arf") == [True] * 3
    assert noted([small, large], rmf="r.rsp") == [True] * 2
    assert noted([small, alike, unset], arf="a.arf") == [False] * 3
    (tmp_path / "t.csv").write_text("spectrum,arf\na,1.arf\nb,2.arf\nc,1.arf\n")
    assert noted("t.csv") == [True, False, True]
    with_own = [spectrum(name, size, ANCRFILE=f"{name}.arf") for name, size in (("e", 2), ("f", 9))]
    assert noted(with_own, rmf="r.rsp") == [False] * 2


@pytest.mark.slow
@pytest.mark.parametrize("arf", ["one.arf", "{}.arf"])
def test_the_rows_of_a_long_table_are_not_kept(tmp_path, arf):
    def peak(heading):
        rows = "".join(f"{number}.pha,{arf.format(number)}\n" for number in range(2000))
        (tmp_path / "t.csv").write_text(f"spectrum,{heading}\n{rows}")
        tracemalloc.start()
        try:
            assert sum(1 for _ in list_sources("t.csv", {}).rows) == 2000
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    # A row that is kept takes 400 bytes. One run may see Python's table of strings grow.
    assert min(peak("arf"), peak("arf")) < peak("bkg") + 2000 * 100


@pytest.mark.parametrize(
    ("size", "rmf", "flagged"),
    [(20, "r.rsp", True), (10, "r.rsp", False), (20, "other.rsp", False)],
)
def test_a_joint_fit(size, rmf, flagged):
    lists = [
        read_events("e.fits", region="circle(450,500,10)", rmf="r.rsp"),
        read_events("e.fits", region=f"circle(550,500,{size})", rmf=rmf),
    ]
    spectra = [
        read_spectrum(spectrum("a", 10), rmf="r.rsp"),
        read_spectrum(spectrum("b", size), rmf=rmf),
    ]
    for observations in (lists, spectra):
        assert ("aperture_assumed" in fit(observations, MODEL).flags) == flagged
