"""From a table of sources to the tables of results."""

import subprocess
import sys

import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from astropy.table import Table
from click.testing import CliRunner

from faintfit.catalog.results import Catalog
from faintfit.cli.batch import command
from faintfit.cli.fit import command as fit_command
from faintfit.cli.main import cli
from faintfit.data.events.reading import read_events
from faintfit.data.reading import read_spectrum
from faintfit.errors import InputError
from faintfit.inference.fitting import fit
from faintfit.models.model import Model
from faintfit.options import FIGURE_OPTIONS
from faintfit.workers import LocalWorkers

FLUXES = ("flux", "unabsorbed_flux", "luminosity")


def assert_row_is(row, result):
    assert int(row["counts"]) == result.counts
    estimates = {**result.parameters, **{name: getattr(result, name) for name in FLUXES}}
    for name, estimate in estimates.items():
        cells = [row[name + end] for end in ("", "_lo", "_hi")]
        if estimate is None:
            assert cells == ["", "", ""]
        else:
            expected = (estimate.value, *estimate.intervals[result.interval_kind])
            assert list(map(float, cells)) == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.slow
def test_each_row_is_the_fit_of_its_source_with_its_own_values(survey):
    table = survey.table(
        "name,spectrum,bkg,distance,redshift,nh_galactic\n"
        "near,star0.pha,,140,,\nfar,star1.pha,,,0.1,0.05\nbare,star2.pha,none,,,0\n"
    )
    options = {"band": (0.5, 7), "level": 0.9, "method": "paper"}
    catalog = survey.fit(table, model=Model("bremss", nh_galactic=0.01), **options)

    def alone(file, bkg=None, distance=None, **model):
        observation = read_spectrum(survey.folder / file, bkg=bkg)
        return fit(observation, Model("bremss", **model), distance=distance, **options)

    near, far, bare = survey.rows()
    assert_row_is(near, alone("star0.pha", distance=140, nh_galactic=0.01))
    assert_row_is(far, alone("star1.pha", redshift=0.1, nh_galactic=0.05))
    assert_row_is(bare, alone("star2.pha", bkg="none"))
    assert_row_is(far, catalog.result("far"))
    assert_row_is(bare, catalog.result(-1))
    assert (bare["background_counts"], bare["significance"]) == ("0.0", "")


@pytest.mark.slow
def test_rows_that_share_a_response_share_nothing_else(survey):
    rows = [("star0.pha", 0), ("star1.pha", 0), ("star1.pha", 0.2), ("star2.pha", 0)]
    survey.fit(survey.table("spectrum,redshift\n" + "".join(f"{a},{b}\n" for a, b in rows)))
    for row, (file, redshift) in zip(survey.rows(), rows, strict=True):
        assert_row_is(row, fit(read_spectrum(survey.folder / file), Model(redshift=redshift)))


@pytest.mark.slow
def test_a_simulated_p_value_is_that_of_the_source_alone(survey):
    survey.fit(survey.stars(2), goodness=True, simulations=50, seed=5)
    alone = fit(read_spectrum(survey.folder / "star1.pha"), goodness=True, simulations=50, seed=5)
    assert float(survey.rows()[1]["p_value"]) == alone.goodness["p_value"]


def test_bad_and_undetected_sources_are_rows_and_the_rest_go_on(survey):
    (survey.folder / "cut.pha").write_bytes((survey.folder / "star0.pha").read_bytes()[:4000])
    table = survey.table(
        "spectrum,distance,redshift\nabsent.pha\ncut.pha\nstar0.pha,far\nstar0.pha,-1\n"
        "star0.pha,,-2\n,100\nblank.pha,100\nstar1.pha\n"
    )
    catalog = survey.fit(table)
    *bad, blank, good = survey.rows()
    causes = ["no such file", "truncated", "'far' is not a number", "distance", "redshift"]
    for row, cause in zip(bad, [*causes, "line 7: names no spectrum"], strict=True):
        assert (row["status"], row["kT"], row["result"]) == ("error", "", "")
        assert cause in row["message"]
    assert (good["status"], good["message"], good["flux_limit"]) == ("ok", "", "")
    assert (blank["status"], blank["counts"], blank["kT"]) == ("undetected", "0", "")
    limits = fit(read_spectrum(survey.folder / "blank.pha"), distance=100).upper_limits
    for name in ("n_src", *FLUXES):
        assert float(blank[f"{name}_limit"]) == pytest.approx(limits[name], abs=0, rel=1e-9)
    assert (catalog.ok, catalog.undetected, catalog.failed) == (1, 1, 6)
    assert Catalog.load(catalog.folder) == catalog
    with pytest.raises(InputError, match="no such file"):
        catalog.result("absent")
    with pytest.raises(InputError, match="3 sources match"):
        catalog.result("star0")


@pytest.mark.filterwarnings("error")
def test_the_fits_table_is_valid_has_units_and_equals_the_csv(survey):
    table = survey.table("spectrum\nstar0.pha\nblank.pha\nabsent.pha\n")
    survey.fit(table, distance=140)
    with fits.open(survey.folder / "out/results.fits") as hdus:
        hdus.verify("exception")
        assert (hdus[1].header["INTERVAL"], hdus[1].header["LEVEL"]) == ("auto", 0.68)
    results = Table.read(survey.folder / "out/results.fits")
    assert results["kT_lo"].unit == units.keV
    assert results["nH"].unit.to("cm-2") == pytest.approx(1e22)
    assert results["flux_limit"].unit == units.erg / units.s / units.cm**2
    assert results["luminosity"].unit == units.erg / units.s
    for row, cells in zip(results, survey.rows(), strict=True):
        assert {k: "" if row[k] is np.ma.masked else str(row[k]) for k in row.colnames} == cells


def test_names_stay_text_and_steer_no_file(survey):
    names = ["<b>x</b>", "=1+1", "../x", "θ¹ Ori C", "007", "@a", "a\\n", "1e3"]
    before = set(survey.folder.iterdir())
    table = survey.table("name,spectrum\n" + "".join(f"{name},blank.pha\n" for name in names))
    catalog = survey.fit(table)
    guarded = ["'" + name if name in ("=1+1", "@a") else name for name in names]
    assert [row["name"] for row in survey.rows()] == guarded
    assert list(catalog.table()["name"]) == names
    assert [catalog.result(name).spectra[0]["name"] for name in names] == names
    assert fits.getdata(catalog.folder / "results.fits")["name"][3] == r"\u03b8\xb9 Ori C"
    assert set(survey.folder.iterdir()) - before == {table, catalog.folder}
    stored = [path.stem for path in catalog.folder.glob("sources/*/*")]
    assert len(stored) == 2 * len(names)
    assert all(len(bytes.fromhex(stem)) == 16 for stem in stored)


def test_other_parameters_and_statistics_fill_their_columns(survey):
    survey.fit(survey.stars(1), model=Model("powerlaw", fix={"nH": 0.3}))
    (row,) = survey.rows()
    assert "kT" not in row
    assert float(row["gamma_lo"]) < float(row["gamma"]) < float(row["gamma_hi"])
    assert (row["nH_lo"], row["nH"], row["nH_hi"]) == ("0.3", "0.3", "0.3")
    survey.fit(survey.stars(1), model=Model(ranges={"kT": (5, 9)}), stat="D")
    (row,) = survey.rows()
    assert (row["kT"], row["kT_lo"]) == ("5.0", "")
    assert "kT lower" in row["at_bound"]


@pytest.mark.slow
def test_results_depend_neither_on_workers_nor_on_order_nor_on_a_death(survey, lethal):
    lines = [f"star{n},star{n}.pha\n" for n in range(6)]
    survey.fit(survey.table("name,spectrum\n" + "".join(lines)), "one")
    lines.insert(3, "lethal,star6.pha\n")
    with LocalWorkers(2) as workers:
        survey.fit(survey.table("name,spectrum\n" + "".join(lines[::-1])), executor=lethal(workers))
    rows = survey.rows()[::-1]
    killed = rows.pop(3)
    assert killed["status"] == "error"
    assert "worker died" in killed["message"]
    assert rows == survey.rows("one")


@pytest.mark.slow
def test_a_script_needs_no_main_guard_and_may_define_its_emission(survey):
    script = survey.folder / "script.py"
    script.write_text(
        "from faintfit.catalog.batch import fit_catalog\n"
        "from faintfit import Emission, Model\n"
        "def flat(lo, hi, slope): return (hi - lo) * lo**-slope\n"
        "print(fit_catalog('star0.pha', 'a', jobs=1).ok)\n"
        "print(fit_catalog('star[01].pha', 'b', Model(Emission(flat, 'slope', (0, 5)))).ok)\n"
    )
    done = subprocess.run([sys.executable, script], cwd=survey.folder, capture_output=True)
    assert done.stdout.split() == [b"1", b"2"], done.stderr


def test_each_region_of_an_event_list_is_fitted_as_if_alone(survey, shared):
    folder = shared / "data/events-orion"
    events = folder / "orion_evt2.fits"
    options = {
        "rmf": folder / "acisi_aimpt_cy0.rmf",
        "arf": folder / "acisi_aimpt_cy0.arf",
        "bkg_region": "circle(4030,4240,12)",
    }
    shapes = [line for line in (folder / "src.reg").read_text().split() if "(" in line][7:9]
    regions = f"physical\n{shapes[0]} # text={{θ¹}}\ncircle(10,10,2)\n{shapes[1]}\n"
    survey.fit(events, region=survey.table(regions, "three.reg"), **options)
    first, outside, last = survey.rows()
    assert (first["name"], last["name"], outside["status"]) == ("θ¹", "source 3", "error")
    assert_row_is(first, fit(read_events(events, region=shapes[0], **options)))
    assert_row_is(last, fit(read_events(events, region=shapes[1], **options)))
    assert (float(first["ra"]), float(first["dec"])) == pytest.approx((83.82, -5.39), abs=0.02)


def test_the_command_has_every_option_of_fit_that_suits_a_catalogue():
    ours, theirs = ({param.name for param in each.params} for each in (command, fit_command))
    outputs = {"json_path", "script", "light_curve", "plot_with", *FIGURE_OPTIONS}
    assert theirs - ours == {"inputs", "threads", "energy_unit", *outputs}


@pytest.mark.slow
def test_the_exit_status_tells_whether_a_source_failed(survey, monkeypatch):
    monkeypatch.chdir(survey.folder)
    done = CliRunner().invoke(cli, "batch blank.pha absent.pha --out out --jobs 1")
    assert done.exit_code == 1
    assert "0 fitted, 1 undetected, 1 failed" in done.stdout
    assert "absent.pha: no such file" in done.stdout
    assert "2/2 sources" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("absent.csv", "no such file"),
        ("'nothing*.pha'", "matches no file"),
        ("blank.arf", "no column named 'spectrum'"),
        ("star0.pha --rmf absent.rmf", "no such file"),
        ("star0.pha --band 7 1", "band"),
        ("star0.pha --flux-band 7 1", "band"),
        ("star0.pha --distance -1", "distance"),
        ("star0.pha --assume gamma=2", "no parameter"),
        ("star0.pha --jobs 0", "1 or more"),
        ("star0.pha --cut 'PI>3'", "only to an event list"),
        ("star0.pha star1.pha --region a.reg", "one event list"),
        ("star0.pha --jobs 2 --scheduler ''", "no effect"),
        ("star0.pha --scheduler ''", "empty"),
        ("star0.pha --out star1.pha", "it is a file"),
        ("results.csv --out .", "would be replaced"),
    ],
)
def test_what_would_spoil_every_row_is_refused_at_once(survey, monkeypatch, arguments, cause):
    monkeypatch.chdir(survey.folder)
    survey.table("spectrum\nstar0.pha\n", "results.csv")
    before = set(survey.folder.iterdir())
    done = CliRunner().invoke(cli, f"batch --out out {arguments}")
    assert done.exit_code == 2
    assert cause in done.stderr
    assert set(survey.folder.iterdir()) == before


@pytest.mark.slow
def test_a_second_background_is_not_dropped_silently(survey):
    spectrum, *others = (str(survey.folder / f"star{it}.pha") for it in ("0", "0_bkg", "1_bkg"))
    arguments = [spectrum, "--out", str(survey.folder / "out"), "--bkg", others[0]]
    done = subprocess.run(survey.command(*arguments, f"--bkg={others[1]}"), capture_output=True)
    assert (done.returncode, b"uses only the last" in done.stderr) == (0, True)
    with pytest.raises(InputError, match="not a list"):
        survey.fit(spectrum, bkg=others)
