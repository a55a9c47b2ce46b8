"""A model of several terms through every command and output."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from small_instrument import instrument

from faintfit import InputError, Model, Result, fit, simulate, write_spectrum
from faintfit.cli.main import cli

MODEL = Model("tbabs*bbody + tbabs*powerlaw")
TRUTH = {"kT": 0.15, "nH1": 0.05, "gamma": 1.8, "nH2": 4}


def run(*arguments):
    outcome = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.output
    return outcome.stdout


@pytest.fixture(scope="module")
def result():
    return fit(simulate(instrument(), MODEL, TRUTH | {"n_src1": 200, "n_src2": 400}, seed=0), MODEL)


@pytest.mark.slow
def test_simulate_then_fit_recovers_each_term(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_spectrum(instrument(), "like.pha")
    model = ["--model", "TBabs*(apec + apec)", "--tie", "kT2=5*kT1"]
    values = "kT1=0.6,nH=0.1,abund=2,n_src1=3000,n_src2=5000"
    run(
        "simulate",
        "a.pha",
        "--like",
        "like.pha",
        *model,
        "--set",
        values,
        "--seed",
        1,
        "--json",
        "t.json",
    )
    text = run(
        "fit",
        "a.pha",
        *model,
        "--free",
        "abund",
        "--level",
        0.999,
        "--errors=wilks",
        "--distance",
        140,
        "--json",
        "r.json",
        "--plot",
        "r.png",
    )
    truth, result = (
        json.loads((tmp_path / "t.json").read_text())["simulated"],
        Result.load("r.json"),
    )
    estimates = dict(result.parameters)
    for number, term in enumerate(result.terms, 1):
        estimates |= {f"{key}{number}": term[key] for key in ("n_src", "flux", "unabsorbed_flux")}
    for name, estimate in estimates.items():
        low, high = estimate.intervals["profile"]
        assert low < truth[name] < high, name
    assert (truth["kT2"], truth["abund"], truth["n_src"]) == pytest.approx((3, 2, 8000))
    assert "Term 2: tbabs × apec" in text and "kT2 = 5*kT1" in text
    assert sum(term.luminosity.value for term in result.terms) == pytest.approx(
        result.luminosity.value
    )


def test_a_simulation_takes_norms_or_counts_and_scales_their_sum():
    def truth(amounts, **options):
        return simulate(instrument(), MODEL, TRUTH | amounts, **options).inputs["simulated"]

    by_counts = truth({"n_src1": 10, "n_src2": 30})
    assert truth({"norm1": by_counts["norm1"], "n_src2": 30})["n_src1"] == pytest.approx(10)
    assert truth({"n_src1": 1, "n_src2": 3}, counts=400)["n_src2"] == pytest.approx(300)
    scaled = truth({"n_src1": 1, "n_src2": 3}, flux=1e-13)
    assert scaled["flux1"] + scaled["flux2"] == pytest.approx(1e-13, rel=1e-9, abs=0)
    for amounts, message in [
        ({"n_src1": 1}, "norm2: a simulation needs"),
        ({"n_src1": 1, "norm1": 1, "norm2": 1}, "already given"),
        ({"n_src1": -1, "n_src2": 1}, "0 or more"),
    ]:
        with pytest.raises(InputError, match=message):
            truth(amounts, counts=100)


def test_the_figure_has_each_term_and_each_pair(result):
    figure = result.plot()
    lines = {line.get_label(): line.get_ydata() for line in figure.axes[0].lines}
    total = lines["1: bbody"] + lines["2: powerlaw"] + lines["background"]
    assert total == pytest.approx(lines["source + background"], rel=1e-3)
    labels = [(axes.get_xlabel()[:3], axes.get_ylabel()[:3]) for axes in figure.axes]
    assert sum(y == "2ΔL" for _, y in labels) == 4
    assert {("kT ", "nH1"), ("kT ", "gam"), ("nH1", "nH2"), ("gam", "nH2")} <= set(labels)


def test_a_pairs_region_projects_onto_the_projected_intervals(result):
    axes = result.plot(parameters=("nH2", "gamma")).axes[0]
    outline = next(line for line in axes.lines if line.get_label() == "68%")
    for name, values in (("nH2", outline.get_xdata()), ("gamma", outline.get_ydata())):
        ends = result.parameters[name].intervals["projected"]
        assert (min(values), max(values)) == pytest.approx(ends, abs=0.04 * np.ptp(ends))
    with pytest.raises(InputError, match="Give two of kT, nH1"):
        result.plot(parameters=("kT", "flux"))


def test_a_results_records_are_typed_and_still_dictionaries(result):
    assert result.statistic.log_likelihood == result.statistic["log_likelihood"]
    assert json.loads(json.dumps(result.statistic)) == result.to_dict()["statistic"]
    assert Result.from_dict(json.loads(json.dumps(result.to_dict()))) == result
    with pytest.raises((AttributeError, TypeError)):
        result.terms[0].flux = 0
    assert "Term 1" in result._repr_html_()
