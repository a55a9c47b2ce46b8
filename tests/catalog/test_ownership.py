"""A batch replaces or deletes only what a batch wrote."""

import shutil
from pathlib import Path

import pytest
from astropy.table import Table

from faintfit import InputError
from faintfit.catalog.store import batch_folder, ownership

RELEASED = Path(__file__).resolve().parents[1] / "release/simulated-0.1.0/batch"
OLDEST = Path(__file__).with_name("simulated_batch_v1")


def refused_before_any_work(survey, name):
    before = survey.contents()
    with pytest.raises(InputError, match=name):
        survey.fit(survey.stars(2), progress=lambda *_: pytest.fail("the work began"))
    assert survey.contents() == before


@pytest.fixture(params=["released", "current"])
def earlier(request, survey):
    if request.param == "released":
        return shutil.copytree(RELEASED, survey.folder / "out")
    return survey.fit(survey.stars(1)).folder


@pytest.mark.parametrize("name", [*batch_folder.OUTPUTS, "sources"])
def test_a_users_file_under_one_of_our_names_is_left_alone(survey, name):
    (survey.folder / "out").mkdir()
    survey.table('{"format_version": 1}', f"out/{name}")
    refused_before_any_work(survey, name)


@pytest.mark.parametrize(
    "name", [batch_folder.CSV_TABLE, batch_folder.FITS_TABLE, batch_folder.REPORT]
)
def test_even_in_an_earlier_batchs_folder(survey, earlier, name):
    (earlier / name).write_text("name,status,message\nmine,,\n")
    refused_before_any_work(survey, name)


def test_a_table_that_the_user_has_edited_is_theirs(survey, earlier):
    path = earlier / batch_folder.CSV_TABLE
    original = path.read_bytes()
    path.write_bytes(original.replace(b",ok,,", b",ok,looked at,", 1))
    refused_before_any_work(survey, batch_folder.CSV_TABLE)
    path.write_bytes(original)
    table = Table.read(earlier / batch_folder.FITS_TABLE)
    table["mine"] = 1
    table.write(earlier / batch_folder.FITS_TABLE, overwrite=True)
    refused_before_any_work(survey, batch_folder.FITS_TABLE)


def test_a_file_that_appears_during_the_run_is_spared_and_the_fits_are_kept(survey):
    with pytest.raises(InputError, match=batch_folder.REPORT):
        survey.fit(survey.stars(1), progress=lambda *_: survey.table("mine", "out/report.html"))
    (survey.folder / "out/report.html").rename(survey.folder / "mine.html")
    assert survey.fit(survey.stars(1)).reused == 1


def test_files_under_sources_stay_even_if_named_like_ours(survey, earlier):
    ours = list(earlier.glob("sources/*/*"))
    mine = {
        f"sources/ab/{'ab' * 16}.json": ours[0].with_suffix(".json").read_text(),
        f"sources/ab/{'ab' * 16}.js": "alert(1);\n",
        f"sources/cd/{'cd' * 16}.json": "{}",
        "sources/list.txt": "mine",
    }
    for name, text in mine.items():
        (earlier / name).parent.mkdir(exist_ok=True)
        (earlier / name).write_text(text)
    (earlier / "sources/0f").mkdir(exist_ok=True)
    survey.fit(survey.folder / "blank.pha")
    assert {name: (earlier / name).read_text() for name in mine} == mine
    assert (earlier / "sources/0f").is_dir()
    assert not any(path.exists() for path in ours)


@pytest.mark.parametrize(
    "missing", [batch_folder.CSV_TABLE, batch_folder.FITS_TABLE, batch_folder.REPORT]
)
def test_a_released_folder_may_lack_a_file(survey, missing):
    shutil.copytree(OLDEST, survey.folder / "out", ignore=shutil.ignore_patterns(missing))
    assert survey.fit(survey.folder / "blank.pha").undetected == 1


def test_a_run_killed_while_it_replaced_its_outputs_resumes(survey):
    out = survey.fit(survey.stars(1)).folder
    later = survey.fit(survey.stars(2), "later").folder
    shutil.copy(later / batch_folder.MANIFEST, out / batch_folder.NEXT_MANIFEST)
    shutil.copy(later / batch_folder.CSV_TABLE, out)
    survey.fit(survey.stars(2))
    assert survey.contents() == survey.contents("later")


@pytest.mark.parametrize(
    ("cell", "stored", "same"), [("'-5", "-5", True), ("'=1", "=1", True), ("'a", "a", False)]
)
def test_a_released_cell_has_a_leading_quote_only_before_a_formula(cell, stored, same):
    assert ownership._same_cell(cell, stored) == same
