"""From a batch's folder to its population's, as a user goes."""

import csv
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from small_instrument import CHANNELS, instrument, small_source

import faintfit
from faintfit import Catalog, InputError, Model, Population, fit, fit_population
from faintfit.cli.main import cli
from faintfit.data.observation import Background
from faintfit.flags import misfits_among

STARS = 16
ODD_CLASS = "<b>$a^$"
OTHERS = {
    "soft": (small_source(60, seed=50, kT=0.25, nH=0.0), ""),
    "nothing": (instrument(), ""),
    "held": (small_source(40, seed=51), "0.4"),
    "line": (replace(instrument(), counts=40 * (np.arange(64) % 20 == 5)), ""),
}


def rows_of(folder):
    with (folder / "results.csv").open(encoding="utf-8", newline="") as file:
        return {row["name"]: row for row in csv.DictReader(file)}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def fitted(folder, table, out, model=None, **options):
    with ThreadPoolExecutor(1) as pool:
        options = {"errors": "posterior", "executor": pool} | options
        return faintfit.fit_catalog(folder / table, folder / out, model, **options)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A folder with simulated spectra, and their batch."""
    folder, rng = tmp_path_factory.mktemp("cluster"), np.random.default_rng(0)
    values = np.exp(rng.normal([0.6, 0], 0.25, (STARS, 2)))
    stars = {f"s{n}": (small_source(30, n, *it), "") for n, it in enumerate(values)}
    lines = ["name,spectrum,fix_nH,kind,code,outlier_chance"]
    for number, (name, (seen, held)) in enumerate((stars | OTHERS).items()):
        faintfit.write_spectrum(seen, folder / f"{name}.pha")
        kind = "few" if number < 3 else ODD_CLASS
        lines.append(f"{name},{name}.pha,{held},{kind},00{number},{-number}")
    lines += [f"again,s5.pha,,{ODD_CLASS},1,", f"lost,lost.pha,,{ODD_CLASS},2,"]
    (folder / "sources.csv").write_text("\n".join(lines))
    fitted(folder, "sources.csv", "batch", distance=400, also_bands=[(0.5, 2)])
    return folder


@pytest.mark.slow
def test_every_row_comes_back_under_the_prior_or_says_why_not(cluster, tmp_path):
    before, shown = contents(cluster / "batch"), []
    population = fit_population(cluster / "batch", tmp_path, progress=lambda *it: shown.append(it))
    assert contents(cluster / "batch") == before
    assert shown == sorted(shown) and shown[:: len(shown) - 1] == [(0, 100), (100, 100)]
    assert Population.load(tmp_path) == population
    (whole,) = population.classes
    old, new = rows_of(cluster / "batch"), rows_of(tmp_path)
    misfits = [name for name, row in old.items() if misfits_among(row["flags"].split(","))]
    members = whole.members
    assert (members.rows, members.took_part + len(misfits)) == (STARS + 6, STARS + 3)
    assert "line" in misfits and members.undetected == 1
    assert whole.gaussian.parameters["kT"].mean.value == pytest.approx(0.6, abs=0.35)
    assert "background_matters" not in population.warning_codes
    (left_out,) = (text for text in population.warnings if "took no part" in text)
    assert all(f"1 {it}" in left_out for it in ("failed", "repeating", "with a value"))

    assert list(new) == list(old) and list(new["s0"])[: len(old["s0"])] == list(old["s0"])
    for column in ("code", "kind", "outlier_chance", "counts", "hardness", "status", "result"):
        assert [row[column] for row in new.values()] == [row[column] for row in old.values()]
    estimated = [name[:-7] for name in old["s0"] if name.endswith("_median") and old["s0"][name]]
    assert {"kT", "luminosity", "emission_measure", "luminosity_0p5_2"} < set(estimated)
    for name in estimated:
        low, value, high = (float(new["s0"][name + end]) for end in ("_lo", "", "_hi"))
        assert low < value < high and value == float(new["s0"][f"{name}_median"])
        assert new["s0"][f"{name}_hi"] != old["s0"][f"{name}_hi"]
        assert new["s0"].get(f"quoted_{name}", new["s0"][name]) == new["s0"][name]
    area = 4 * np.pi * (400 * 3.0856776e18) ** 2
    assert float(new["s0"]["luminosity"]) / float(new["s0"]["unabsorbed_flux"]) == pytest.approx(
        area
    )

    assert new["again"]["kT"] == new["s5"]["kT"]
    assert "outlier" in new["soft"]["flags"].split(",") and float(new["soft"]["kT"]) < 0.35
    assert "outside_population" in new["held"]["flags"]
    assert new["held"]["kT"] == old["held"]["kT_median"]
    assert new["lost"]["status"] == "error" and not new["lost"]["kT"]
    nothing = new["nothing"]
    assert nothing["n_src_limit"] == old["nothing"]["n_src_limit"] and not nothing["quoted_flux"]
    each_count = np.median(
        [float(new[f"s{n}"]["flux"]) / float(new[f"s{n}"]["n_src"]) for n in range(STARS)]
    )
    limit = each_count * float(nothing["n_src_limit"])
    assert float(nothing["quoted_flux_hi"]) == pytest.approx(limit, rel=0.25, abs=0)

    # The two ways to a source's posterior agree, but that the second uses its data twice.
    # One source's two medians scatter by 9%, as it has only some hundred effective samples.
    stars = [f"s{n}" for n in range(STARS)]
    again = [
        fit(cluster / f"{it}.pha", errors="posterior", population_prior=tmp_path) for it in stars
    ]
    medians = np.array([each.posterior.medians["nH"] for each in again])
    with_prior, without = (
        np.abs(np.log(medians / [float(rows[it]["nH_median"]) for it in stars]))
        for rows in (new, old)
    )
    assert with_prior.mean() < 0.1 < 0.3 < without.mean()
    population.export(tmp_path / "table.tex")
    assert "population intervals" in (tmp_path / "table.tex").read_text()


@pytest.mark.slow
def test_classes_from_the_command_line_and_the_users_files_are_safe(cluster, tmp_path):
    arguments = ["population", str(cluster / "batch"), "--out", str(tmp_path), "--by", "KIND"]
    arguments += ["--parameter", "nh", "--above", "nH=0.5,nH=2", "--level", "0.9"]
    outcome = CliRunner().invoke(cli, arguments, catch_exceptions=False)
    assert outcome.exit_code == 0 and "not the sky" in outcome.output
    population = Population.load(tmp_path)
    (learned,) = population.classes
    assert (population.by, learned.name, list(population.coordinates)) == (
        "kind",
        ODD_CLASS,
        ["nH"],
    )
    thinner, thicker = learned.flexible.above
    assert thinner.value > 0.5 > thicker.value
    assert any(text.startswith("Class few: Fewer than 5") for text in population.warnings)
    assert "outside_population" in rows_of(tmp_path)["s0"]["flags"]
    assert population.table().meta["LEVEL"] == 0.9
    assert "<b>" not in (tmp_path / "report.html").read_text()
    with pytest.raises(InputError, match="Give population_class= one of"):
        fit(cluster / "s0.pha", errors="posterior", population_prior=tmp_path)

    with (tmp_path / "results.csv").open("a") as file:
        file.write("my own note")
    before = contents(tmp_path)
    assert "was changed since" in CliRunner().invoke(cli, arguments).output
    with pytest.raises(InputError, match="not written by faintfit"):
        fitted(cluster, "sources.csv", tmp_path)
    assert contents(tmp_path) == before

    for options, message in [
        ({"out": cluster / "batch"}, "holds a batch"),
        ({"by": "colour"}, "no column 'colour'"),
        ({"by": "name"}, "over 20 different values"),
        ({"parameters": "flux"}, "Choose from kT, nH"),
        ({"above": {"gamma": 2}}, "Name kT or nH"),
        ({"above": {"kT": 50}}, "out of range"),
        ({"above": 1}, "no mapping"),
        ({"level": 0.999}, "beyond what the stored samples"),
        ({"seed": -1}, "seed"),
    ]:
        with pytest.raises(InputError, match=message):
            fit_population(cluster / "batch", **{"out": tmp_path / "other"} | options)
    assert not (tmp_path / "other").exists()


@pytest.mark.slow
def test_a_second_run_replaces_the_first_with_the_same_bytes(cluster, tmp_path):
    fit_population(Catalog.load(cluster / "batch"), tmp_path, parameters="kT")
    first = contents(tmp_path)
    fit_population(cluster / "batch", tmp_path, parameters="kT")
    assert contents(tmp_path) == first


@pytest.mark.slow
def test_small_background_regions_are_warned_of(tmp_path):
    ones = np.ones(CHANNELS)
    sparse = replace(instrument(), background=Background(ones / 4, 2 * ones))
    for seed in range(9):
        seen = faintfit.simulate(sparse, Model(), {"kT": 1, "nH": 0.3}, counts=80, seed=seed)
        faintfit.write_spectrum(seen, tmp_path / f"{seed}.pha")
    (tmp_path / "sources.csv").write_text("\n".join(["spectrum", *map("{}.pha".format, range(9))]))
    last = fitted(tmp_path, "sources.csv", "batch", background="fixed").result("8")
    variance = 2**2 * (seen.background.counts.sum() + 1)
    assert last.posterior.background_noise == pytest.approx(variance / last.counts, rel=0.1)
    population = fit_population(tmp_path / "batch", tmp_path / "population", parameters="kT")
    (text,) = (it for it in population.warnings if "noise of the background" in it)
    assert "--background fitted" in text and "background_matters" in population.warning_codes


def test_a_batch_that_cannot_teach_is_refused(survey):
    folder, table = survey.folder, survey.stars(1).name

    def refused(message):
        with pytest.raises(InputError, match=message):
            fit_population(folder / "out", folder / "population")
        assert not (folder / "population").exists()

    refused("holds no finished batch")
    fitted(folder, table, "out", errors="wilks")
    refused('with errors="posterior"')
    fitted(folder, table, "out", Model(fix={"kT": 1, "nH": 0.2}))
    refused("no population to learn|needs 5 sources")
    (folder / "prior.txt").write_text("0 1\n5 1\n")
    fitted(folder, table, "out", priors={"nH": f"table({folder / 'prior.txt'})"})
    refused("took its prior from a file")
    fitted(folder, table, "out")
    refused("needs 5 sources that reach 3σ")
    shutil.rmtree(folder / "out/sources")
    refused("cannot be read")
    with (folder / "out/results.fits").open("ab") as file:
        file.write(bytes(2880))
    refused("was changed since the batch")
    manifest = json.loads((folder / "out/batch.json").read_text())
    del manifest["page"]
    (folder / "out/batch.json").write_text(json.dumps(manifest))
    refused("stored too little")


@pytest.mark.slow
def test_two_temperatures_with_a_prior_of_the_batchs(survey):
    table = survey.table("spectrum\nblank.pha\n" + "".join(f"star{n}.pha\n" for n in range(6)))
    model = Model("apec + apec", ranges={"kT1": (0.2, 10), "kT2": (0.2, 10)})
    fitted(
        survey.folder, table.name, "out", model, distance=100, priors={"nH": "lognormal(0.5,1.5)"}
    )
    with pytest.raises(InputError, match="Name both or neither"):
        fit_population(survey.folder / "out", survey.folder / "both", parameters="kT2")
    population = fit_population(survey.folder / "out", survey.folder / "both")
    assert "batch_prior" in population.warning_codes
    assert population.classes[0].members.undetected == 1
    old, new = Catalog.load(survey.folder / "out").table(), population.table()
    assert (new["kT1"] < new["kT2"]).all()
    for name in ("luminosity2", "emission_measure1", "norm2", "n_src1"):
        assert (new[f"{name}_lo"] < new[name]).all() and (new[name] != old[f"{name}_median"])[
            1:
        ].all()


@pytest.mark.parametrize("options", [{}, {"background": "fitted"}])
@pytest.mark.parametrize("model", [Model(), Model(free=["abund"])])
def test_a_spectrum_without_counts_keeps_the_prior_of_its_shape(model, options):
    result = fit(instrument(), model, errors="posterior", **options)
    assert result.posterior is None and not result.detected
    samples = result.undetected_posterior.samples
    even = np.linspace(np.log(0.05), np.log(20), 5)[1:-1]
    assert np.quantile(np.log(samples["kT"]), [0.25, 0.5, 0.75]) == pytest.approx(even, abs=0.3)
    # The median of exp(-N) / (1 + N)
    assert np.median(samples["n_src"]) == pytest.approx(0.43, abs=0.06)
