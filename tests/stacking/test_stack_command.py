"""`faintfit stack`: its inputs, its outputs and what it refuses."""

import json
import math

import jsonschema
import pytest
from click.testing import CliRunner
from event_files import diagonal_response, event_file, flat_field
from small_instrument import small_source

import faintfit
from faintfit.cli.main import cli

QUICK = ("--model", "powerlaw", "--fix", "nH=0.3", "--background", "fixed")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sources")
    for number in range(12):
        faintfit.write_spectrum(small_source(12 - number, number), folder / f"s{number}.pha")
    return folder


def table(folder, heading="", cell=lambda number: "", more=()):
    rows = [f"s{number}.pha{cell(number)}" for number in range(12)]
    (folder / "table.csv").write_text("\n".join([f"spectrum{heading}", *rows, *more]))
    return folder / "table.csv"


def run(*arguments, status=0):
    outcome = CliRunner().invoke(cli, ["stack", *map(str, arguments)], catch_exceptions=False)
    assert outcome.exit_code == status, outcome.output
    return outcome


def result_of(*arguments, status=0):
    return json.loads(run(*arguments, *QUICK, "--json", "-", status=status).stdout)


@pytest.mark.slow
def test_a_table_gives_one_summary_one_spectrum_and_the_usual_json(folder, tmp_path):
    given = table(folder, ",redshift,nh_galactic", lambda n: f",{0.1 + n / 10},{n / 100}")
    outputs = ("--json", tmp_path / "a.json", "--plot", tmp_path / "a.png")
    text = run(given, *QUICK, *outputs).stdout
    assert len(text.splitlines()) < 50 and "68% scatter interval" in text
    jsonschema.validate(json.loads((tmp_path / "a.json").read_text()), faintfit.result_schema())
    result = faintfit.Result.load(tmp_path / "a.json")
    assert [it.redshift for it in result.stack.sources] == [0.1 + n / 10 for n in range(12)]
    assert result.counts == sum(it.counts for it in result.stack.sources)
    assert result.counts == sum(small_source(12 - n, n).counts.sum() for n in range(12))
    assert result.luminosity.value > 0 and "distance_mismatch" not in result.flags
    assert len(result.plot().axes) == len(
        faintfit.fit(small_source(), faintfit.Model()).plot().axes
    )
    with pytest.raises(faintfit.InputError, match="summed response"):
        result.script(tmp_path / "a.py")


def test_bad_rows_are_left_out_by_name(folder):
    bad = ["missing.pha,0", "s11.pha,0", "s0_bkg.pha,0", "s1.pha,far", "gone.pha,0"]
    result = result_of(table(folder, ",redshift", lambda n: ",0", bad), status=1)
    names = ["missing", "s11", "s0_bkg", "s1", "gone"]
    assert [it["name"] for it in result["stack"]["left_out"]] == names
    assert all(name in " ".join(result["warnings"]) for name in names)
    assert result["flux"] == result_of(table(folder))["flux"]


def test_the_warnings_of_the_rows_are_summed_up(folder):
    result = result_of(table(folder, ",ra,dec", lambda n: ",10,100"))
    assert result["warning_codes"].count("position_unread") == 1
    assert len(result["stack"]["flagged"]["position_unread"]) == 12


def test_rows_that_lack_what_others_have_are_named(folder):
    cells = {3: ",,", 5: ",0.5,none"}
    result = result_of(table(folder, ",redshift,bkg", lambda n: cells.get(n, ",0.5,")))
    warnings = dict(zip(result["warning_codes"], result["warnings"], strict=True))
    assert "(s3)" in warnings["no_distance"] and "(s5)" in warnings["no_background"]
    assert result["luminosity"] is None


def test_a_blank_redshift_beside_a_distance_is_named(folder):
    given = table(folder, ",redshift,distance", lambda n: ",0.01,44Mpc" if n else ",,44Mpc")
    result = result_of(given)
    assert "(s0)" in result["warnings"][result["warning_codes"].index("no_distance")]
    sphere = 4 * math.pi * (44e6 * 3.0857e18) ** 2
    assert result["luminosity"]["value"] == pytest.approx(
        sphere * result["unabsorbed_flux"]["value"], rel=1e-4
    )


def test_the_rows_of_a_group_are_one_source(folder):
    grouped = result_of(table(folder, ",id", lambda n: f",{n // 2}"), "--group-by", "id")
    assert (len(grouped["stack"]["sources"]), grouped["stack"]["spectra"]) == (6, 12)
    single = result_of(table(folder))["flux"]["value"]
    assert grouped["flux"]["value"] == pytest.approx(single, rel=1e-6, abs=0)


def test_the_regions_of_an_event_list_are_stacked(tmp_path):
    events, rmf = (
        event_file(tmp_path / "e.fits", flat_field()),
        diagonal_response(tmp_path / "r.rsp"),
    )
    circles = [f"circle({x},450,5)" for x in range(420, 590, 15)]
    (tmp_path / "s.reg").write_text("\n".join(["physical", *circles]))
    reading = {"rmf": rmf, "bkg_region": "circle(500,540,40)"}
    options = ("--rmf", rmf, "--region", tmp_path / "s.reg", "--bkg-region", reading["bkg_region"])
    result = result_of(events, *options)
    together = faintfit.fit(faintfit.read_events(events, region=tmp_path / "s.reg", **reading))
    assert result["counts"] == together.counts
    assert result["significance"] == pytest.approx(together.significance, rel=0.01)


@pytest.mark.parametrize(
    ("heading", "options", "message"),
    [
        ("", ["--constants"], "one norm"),
        ("", ["--vary", "nH"], "one norm"),
        ("", ["--free", "redshift"], "each source's redshift"),
        ("", ["--band", "20", "30"], "no source can be used"),
        (",fix_nH", [], "column fix_nH"),
        (",prior_kT", [], "column prior_kT"),
    ],
)
def test_what_cannot_apply_is_refused(folder, heading, options, message):
    assert message in run(table(folder, heading), *options, status=2).stderr


def test_the_table_is_not_replaced(folder):
    assert "already an input" in run(table(folder), "--json", table(folder), status=2).stderr


def test_the_plain_absorber_of_xspecs_notation_is_each_sources_galactic_column(folder):
    given = table(folder, ",redshift,nh_galactic", lambda n: f",{0.2 + n / 10},{0.1 + n / 50}")

    def stacked(model):
        options = "--model", model, "--background", "fixed", "--errors", "wilks", "--json", "-"
        return json.loads(run(given, *options).stdout)

    typed, short = stacked("phabs*zphabs*zpo"), stacked("phabs*po")
    assert typed["parameters"]["nH1"]["value"] == typed["settings"]["nh_galactic"] > 0.1
    for name in ("flux", "unabsorbed_flux"):
        assert typed[name]["value"] == pytest.approx(short[name]["value"], rel=1e-3, abs=0)
    assert "stays at redshift 0" in run(given, "--model", "ph*zph*po", status=2).stderr
