"""Joint sources, each row's own options, and the user's columns."""

import gzip
import shutil

import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from small_instrument import small_source

import faintfit
from faintfit import InputError, Model, fit
from faintfit.formats.ogip import response_cache


def number_sources(survey, numbers, places=None):
    """Give the first spectra a SRCNUM and a position, as XMM-Newton's pipeline does."""
    for index, number in enumerate(numbers):
        with fits.open(survey.folder / f"star{index}.pha", "update") as hdus:
            ra, dec = places[index] if places else (10.0 * number, -30.0)
            hdus[1].header.update(SRCNUM=number, SRC_RA=ra, SRC_DEC=dec, OBS_ID=f"0{index}")
    return [survey.folder / f"star{index}.pha" for index in range(len(numbers))]


def test_rows_with_one_name_are_fitted_as_fit_fits_them_jointly(survey):
    text = "id,spectrum,distance,name\n007,star0.pha,,a\n7,star5.pha,,b\n"
    text += "007,star1.pha,2kpc,c\n,star2.pha,,d\n"
    survey.fit(survey.table(text), group_by="ID", also_bands=[(0.5, 2)])
    first, second, alone = survey.rows()
    assert [(it["name"], it["n_spectra"]) for it in survey.rows()] == [
        ("007", "2"),
        ("7", "1"),
        ("d", "1"),
    ]
    joint = fit(
        [survey.folder / f"star{n}.pha" for n in (0, 1)], distance=2000, also_bands=[(0.5, 2)]
    )
    assert float(first["kT"]) == joint.parameters["kT"].value
    assert (
        float(first["luminosity_0p5_2_hi"])
        == joint.derived["luminosity_0p5_2"].intervals[joint.interval_kind][1]
    )
    assert (float(first["exposure"]), float(first["cstat"])) == (2e4, joint.statistic.cstat)
    assert (first["user_name"], second["luminosity"]) == ("a | c", "")
    assert "ungrouped" in alone["flags"]
    assert (
        survey.fit(survey.folder / "sources.csv", group_by="ID", also_bands=[(0.5, 2)]).reused == 3
    )


@pytest.mark.parametrize("damage", ["no background", "cut short", "repeated", "a background"])
def test_one_bad_spectrum_costs_its_source_that_spectrum_alone(survey, damage):
    files = number_sources(survey, [10, 10, 9])
    if damage == "no background":
        (survey.folder / "star1_bkg.pha").unlink()
    elif damage == "cut short":
        files[1].write_bytes(gzip.compress(files[1].read_bytes())[:-60])
    elif damage == "repeated":
        shutil.copy(files[0], files[1])
    else:
        fits.setval(files[1], "HDUCLAS2", value="BKG", ext=1)
    assert survey.fit(files, group_by="srcnum").failed == 0
    other, damaged = survey.rows()
    assert (other["name"], damaged["name"], damaged["n_spectra"]) == ("9", "10", "1")
    assert float(damaged["kT"]) == fit(files[0]).parameters["kT"].value
    assert ["spectrum_dropped" in it["flags"] for it in (other, damaged)] == [False, True]
    assert "star1" in damaged["warnings"]


def test_one_number_in_two_observations_is_not_one_source(survey):
    files = number_sources(survey, [1, 1], [(10.0, -30.0), (10.0, -30.1)])
    assert survey.fit(files, group_by="SRCNUM").failed == 1
    assert "6.0′" in survey.rows()[0]["message"]
    survey.fit(files, group_by="OBS_ID,SRCNUM")
    assert [it["name"] for it in survey.rows()] == ["00_1", "01_1"]
    with pytest.raises(InputError, match="Check the spelling"):
        survey.fit(files, group_by="SRCNUMBER")


@pytest.mark.parametrize(
    ("cell", "cause"), [("0.6", "disagree on redshift"), ("high", "not a number")]
)
def test_a_doubtful_value_fails_the_whole_source(survey, cell, cause):
    survey.fit(
        survey.table(f"name,spectrum,redshift\na,star0.pha,0.5\na,star1.pha,{cell}\n"),
        group_by="name",
    )
    assert cause in survey.rows()[0]["message"]


def test_constants_have_columns_for_the_largest_source(survey):
    files = number_sources(survey, [1, 1, 2])
    survey.fit(files, model=Model(constants=True, fix={"kT": 1.0}), group_by="SRCNUM")
    pair, single = survey.rows()
    assert float(pair["const2_lo"]) < float(pair["const2"]) < float(pair["const2_hi"])
    assert (single["const2"], "option_unused" in single["flags"]) == ("", False)


def test_canned_matrices_are_found_and_read_once(survey, monkeypatch):
    canned, reads, read = survey.folder / "canned", [], response_cache.read_rmf
    canned.mkdir()
    (survey.folder / "blank.rmf").rename(canned / "blank_v19.0.rmf")
    monkeypatch.setattr(response_cache, "read_rmf", lambda name: reads.append(name) or read(name))
    assert survey.fit(survey.stars(1)).failed == 1
    assert "--response-dir" in survey.rows()[0]["message"]
    areas = [shutil.copy(survey.folder / "blank.arf", survey.folder / f"{n}.arf") for n in range(6)]
    table = Table(
        {
            "spectrum": [str(survey.folder / f"star{n}.pha") for n in range(6)],
            "arf": list(map(str, areas)),
        }
    )
    assert (survey.fit(table, response_dir=canned).ok, len(reads)) == (6, 1)
    shutil.copy(canned / "blank_v19.0.rmf", canned / "blank_v20.0.rmf")
    with pytest.raises(InputError, match="several versions"):
        faintfit.read_spectrum(survey.folder / "star0.pha", response_dir=canned)
    with pytest.raises(InputError, match="is no directory"):
        survey.fit(table, response_dir=canned / "absent")


def test_a_rows_values_and_priors_replace_the_options(survey):
    (survey.folder / "column.txt").write_text("0.2 0\n0.5 1\n0.8 0\n")
    text = (
        "spectrum,Fix N_H [cm-2],prior_nH,prior_abund\nstar0.pha,7e21,,\n"
        'star1.pha,,table(column.txt),\nstar2.pha,,,\nstar3.pha,,"normal(1)",\n'
    )
    shared = {"errors": "posterior", "priors": {"nH": "uniform(0,5)"}, "assume": {"nH": 0.1}}
    survey.fit(survey.table(text), **shared)
    held, tabulated, plain, bad = survey.rows()
    assert float(held["nH"]) == pytest.approx(0.7)
    for row, prior in (
        (tabulated, f"table({survey.folder / 'column.txt'})"),
        (plain, "uniform(0,5)"),
    ):
        alone = fit(row["spectrum"], errors="posterior", priors={"nH": prior})
        assert float(row["nH_median"]) == alone.posterior.medians["nH"]
        assert float(row["quoted_flux"]) == alone.posterior.medians["flux"]
    assert (bad["status"], "not understood" in bad["message"]) == ("error", True)
    with pytest.raises(InputError, match='Add errors="posterior"'):
        survey.fit(survey.folder / "sources.csv")


@pytest.mark.slow
def test_a_photometric_redshift_widens_the_luminosity(survey):
    text = 'spectrum,redshift,prior_redshift\nstar9.pha,1,\nstar9.pha,,"normal(1,0.2)"\n'
    text += 'blank.pha,,"normal(1,0.2)"\n'
    model = Model("powerlaw", fix={"nH": 0.0, "gamma": 2.0})
    table = survey.fit(
        survey.table(text), model=model, errors="posterior", rest_bands=[(2, 10)]
    ).table()
    known, photometric, blank = table
    # Without absorption a power law says nothing of its redshift, so the prior comes back.
    assert [photometric["redshift_lo"], photometric["redshift_hi"]] == pytest.approx(
        [0.8, 1.2], abs=0.03
    )
    spans = [
        it["luminosity_rest_2_10_hi"] / it["luminosity_rest_2_10_lo"] for it in (known, photometric)
    ]
    assert spans[0] < 1.25 < 2.3 < spans[1]
    per_flux = known["luminosity_rest_2_10"] / known["flux"]
    assert blank["quoted_luminosity_rest_2_10_hi"] == pytest.approx(
        per_flux * blank["flux_limit"], rel=1e-3
    )


def test_the_galactic_column_comes_from_the_row_or_else_the_header(survey):
    number_sources(survey, [1, 2])
    text = (
        "spectrum,RAJ2000,DEJ2000,nh_galactic\nstar0.pha,,,\nstar1.pha,17:45:36,-28:54:00,\n"
        "star2.pha,,,0.5\nstar3.pha,,,\nstar0.pha,10,95,\n"
    )
    survey.fit(survey.table(text), nh_galactic="auto")
    header, row, own, nowhere, wrong = survey.rows()
    assert float(header["nh_galactic"]) == faintfit.galactic_column(10, -30)
    assert float(row["nh_galactic"]) == faintfit.galactic_column(266.4, -28.9)
    assert ("galactic_column" in row["flags"], float(own["nh_galactic"])) == (True, 0.5)
    assert "no J2000 position" in nowhere["message"]
    assert "no angle on the sky" in wrong["message"]
    assert survey.fit(survey.folder / "sources.csv").failed == 0
    assert "position_unread" in survey.rows()[-1]["flags"]


def test_a_text_tables_own_columns_come_back_unchanged(survey):
    text = (
        "spectrum,id,V,n,Flux,δ,=note,ra,dec\nstar0.pha,007,-1.50,-1,3,-05:23:22,=1+1,1.5,-2\n"
        "absent.pha,1e5,,4611686018427387905,4,+01 02 03,é,3,4\n"
    )
    table, (first, _) = survey.fit(survey.table(text)).table(), survey.rows()
    assert list(first.items())[-6:] == [
        *(("id", "007"), ("V", "-1.50"), ("n", "-1"), ("user_Flux", "3")),
        *(("δ", "-05:23:22"), ("'=note", "'=1+1")),
    ]
    assert [table[name].tolist() for name in ("id", "V", "n", "δ", "=note", "dec")] == [
        *(["007", "1e5"], [-1.5, None], [-1, 2**62 + 1]),
        *(["-05:23:22", "+01 02 03"], ["=1+1", "é"], [-2, 4]),
    ]


@pytest.mark.parametrize("name", ["sources.fits", "sources.ecsv"])
def test_a_typed_tables_own_columns_keep_their_types_and_units(survey, name):
    own = {
        "single": np.array([0.1, 3e20], "f4") * units.mag,
        "whole": MaskedColumn([-1, 5], mask=[False, True]),
        "member": [True, False],
        "code": ["01", "2"],
    }
    Table({"spectrum": ["star0.pha", "blank.pha"], **own, "pdf": [[1, 2], [3, 4]]}).write(
        survey.folder / name
    )
    table = survey.fit(survey.folder / name).table()
    for column, values in Table(own).columns.items():
        assert (table[column].tolist(), table[column].unit) == (values.tolist(), values.unit)
    assert table["pdf"].tolist() == ["[1, 2]", "[3, 4]"]


def test_each_source_of_an_event_list_may_have_its_own_area(survey):
    events, region, *_ = faintfit.write_events(small_source(600), survey.folder / "events.fits")
    x, y, radius = map(float, region.read_text().split("circle(")[1].split(")")[0].split(","))
    circles = (
        f"circle({x + side * radius / 2},{y},{radius / 2.1}) # text={{{name}}}"
        for side, name in ((-1, "a"), (1, "b"))
    )
    region.write_text("physical\n" + "\n".join(circles))
    with fits.open(survey.folder / "events.arf") as hdus:
        hdus[1].data["SPECRESP"] /= 2
        hdus.writeto(survey.folder / "half.arf")
    files = {
        "region": region,
        "rmf": survey.folder / "events.rmf",
        "arf": survey.folder / "events.arf",
    }
    plain = survey.fit(events, "plain", **files).table()
    own = survey.fit(events, table=survey.table("name,arf,kind\nb,half.arf,M2\na,,K5\n"), **files)
    assert list(own.table()["flux"] / plain["flux"]) == pytest.approx([1, 2], rel=1e-4)
    assert own.table()["kind"].tolist() == ["K5", "M2"]
    assert own.result("b").inputs.observations[0].origin["arf"].endswith("half.arf")
    assert own.table()["flags"].tolist() == plain["flags"].tolist()
    for text, cause in (("name,arf\na,\nc,\n", "no partner"), ("arf\nhalf.arf\n", "1 rows for 2")):
        with pytest.raises(InputError, match=cause):
            survey.fit(events, table=survey.table(text), **files)


def test_three_real_cameras_make_one_row(survey, shared):
    field, canned = shared / "data/xmm-field", survey.folder / "canned"
    canned.mkdir()
    for camera in "12":
        (canned / f"m{camera}_e13_im_pall_o.rmf").symlink_to(
            shared / f"data/xmm-epic/MOS{camera}.rmf.gz"
        )
    for row in range(1, 10):
        (canned / f"epn_e3_ef20_sdY{row}.rmf").symlink_to(next(field.glob("epn*")))
    options = {"group_by": "SRCNUM", "response_dir": canned, "nh_galactic": "auto"}
    (row,) = survey.fit(field / "*SRSPEC0014.FTZ", model=Model("powerlaw"), **options).table()
    assert (row["name"], row["instruments"], row["counts"]) == ("20", "EMOS1,EMOS2,EPN", 1430)
    assert 0.012 < row["nh_galactic"] < 0.016
    assert row["net_counts_lo"] < row["n_src"] < row["net_counts_hi"]


def test_a_rows_galactic_column_holds_the_plain_absorber_of_xspecs_notation(survey):
    given = survey.table("spectrum,redshift,nh_galactic\nstar0.pha,1,0.02\nstar1.pha,0.5,0.04\n")
    survey.fit(given, model=Model("tbabs*ztbabs*zpo"), errors="wilks")
    assert [float(row["nH1"]) for row in survey.rows()] == [0.02, 0.04]
    page = (survey.folder / "out/report.html").read_text()
    assert "gamma = 2, nH2 = 0.1, unless" in page
