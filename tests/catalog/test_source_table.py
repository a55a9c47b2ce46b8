"""Tables of sources as people save them."""

import csv
import io

import pytest
from astropy import units
from astropy.table import MaskedColumn, QTable, Table
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from faintfit.catalog.sources.listing import list_sources
from faintfit.catalog.sources.source_rows import SourceRow
from faintfit.errors import InputError

CLEAN = "name,spectrum,bkg,distance\n007,a.pha,,140.5\nÉ 2,sub/b.pha,none,\n"


def read(folder, content, name="sources.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return list(list_sources(path, {}).rows)


def expected(folder):
    return [
        SourceRow("007", str(folder / "a.pha"), distance=140.5),
        SourceRow("É 2", str(folder / "sub/b.pha"), bkg="none"),
    ]


SAVED_AS = {
    "clean": CLEAN,
    "BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "Windows": CLEAN.replace("\n", "\r\n").replace("/", "\\").encode("cp1252"),
    "decimal commas": CLEAN.replace(",", ";").replace("140.5", "140,5"),
    "header case": CLEAN.replace("name,spectrum", " Name , SPECTRUM").replace("none", "NONE"),
    "blank rows": CLEAN.replace("\n", "\n,,,\n\n"),
    "title": "Taurus, first look\n\n" + CLEAN,
    "unit in the header": CLEAN.replace("distance", "Distance (kpc)").replace("140.5", "0.1405"),
    "NaN for no number": CLEAN.replace("none,", "none,NaN"),
}


@pytest.mark.parametrize("content", SAVED_AS.values(), ids=SAVED_AS)
def test_a_table_saved_another_way_lists_the_same_sources(tmp_path, content):
    assert read(tmp_path, content) == expected(tmp_path)


@pytest.mark.parametrize("name", ["sources.ecsv", "sources.fits", "sources.fits.gz"])
def test_typed_tables_convert_their_units_and_may_be_masked(tmp_path, name):
    Table(
        {
            "NAME": ["007", "b"],
            "Spectrum": ["a.pha", "b.pha"],
            "rmf": ["", "b.rmf"],
            "distance": MaskedColumn([0.25, 9], mask=[False, True], unit="kpc", dtype="f4"),
            "nh_galactic": [3e20, 0] / units.cm**2,
        }
    ).write(tmp_path / name)
    first, second = list_sources(tmp_path / name, {}).rows
    assert (first.name, first.spectrum, first.rmf) == ("007", str(tmp_path / "a.pha"), None)
    assert (first.distance, first.nh_galactic) == pytest.approx((250, 0.03))
    assert (second.distance, second.nh_galactic, second.rmf) == (None, 0, str(tmp_path / "b.rmf"))


def test_whole_numbers_in_fits_keep_every_digit_and_may_be_missing(tmp_path):
    distances = MaskedColumn([140, 0], mask=[False, True])
    table = Table({"name": [2**62 + 1, 7], "spectrum": ["a", "b"], "distance": distances})
    table.write(tmp_path / "sources.fits")
    sources = list_sources(tmp_path / "sources.fits", {}).rows
    assert [(each.name, each.distance) for each in sources] == [(str(2**62 + 1), 140), ("7", None)]


def test_a_table_in_memory_starts_from_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = QTable({"spectrum": ["a.pi.gz"], "distance": [2] * units.kpc})
    assert list(list_sources(table, {}).rows) == [
        SourceRow("a", str(tmp_path / "a.pi.gz"), distance=2000)
    ]


def test_lists_globs_and_files_of_names_agree(survey):
    files = [survey.folder / f"star{n}.pha" for n in range(3)]
    listing = survey.table("star0.pha\nstar1.pha\n\nstar2.pha\n", "list.txt")
    ways = [files, survey.folder / "star[0-2].pha", listing, survey.stars(3)]
    wanted = [SourceRow(file.stem, str(file)) for file in files]
    assert [list(list_sources(way, {}).rows) for way in ways] == [wanted] * 4


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("name,spectrum\n", "lists no source"),
        ("name,file\na,a.pha\n", "no column named 'spectrum'"),
        ("spectrum,distance,Distance\na.pha,1,2\n", "two columns named 'distance'"),
        ("spectrum,distance [keV]\na.pha,1\n", "does not convert to pc"),
        ("spectrum,distance\n,kpc\na.pha,1\n", "row of units"),
        ('name,spectrum\n"a,a.pha\nb,b.pha\n', "quote"),
        ("# %ECSV 1.0\n# ---\n# datatype: [\nspectrum\na.pha\n", "not valid ECSV"),
    ],
)
def test_an_unusable_table_is_refused_with_its_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("line", "cause"), [("a.pha,140,5", "has 3 cells"), ('a.pha,"1,400"', "may mean 1400")]
)
def test_an_ambiguous_number_fails_its_row_alone(tmp_path, line, cause):
    bad, good = read(tmp_path, f"spectrum,distance\n{line}\nb.pha,2\n")
    assert cause in bad.problem
    assert "line 2" in bad.problem
    assert (good.problem, good.distance) == ("", 2)


def test_a_column_that_is_not_used_is_named(tmp_path, caplog):
    read(tmp_path, "spectrum,dist\na.pha,140\n")
    assert "not using the columns 'dist'" in caplog.text


NAMES = st.text("ab07 ,;\"'=<θ/.-", min_size=1).map(lambda name: name.strip() or "a")


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(st.tuples(NAMES, st.floats(1e-3, 1e9)), min_size=1, max_size=4),
    st.sampled_from(",;\t"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_what_a_csv_writer_wrote_is_read_back(tmp_path, rows, delimiter, encoding):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter)
    writer.writerow(["name", "spectrum", "distance"])
    writer.writerows([name, "a.pha", f"{distance:.17e}"] for name, distance in rows)
    sources = read(tmp_path, text.getvalue().encode(encoding))
    assert [(source.name, source.distance) for source in sources] == rows


def test_of_several_bad_cells_the_same_one_is_always_named(tmp_path):
    (source,) = read(tmp_path, "spectrum,nh_galactic,redshift,distance\na.pha,x,y,z\n")
    assert "the distance 'z'" in source.problem
