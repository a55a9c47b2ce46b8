"""Real spectra against fits of several terms, made independently with XSPEC's models."""

import json

import pytest
from click.testing import CliRunner

from faintfit.cli.main import cli

NAMES = [
    "dg-tau-two-absorbers",
    "dg-tau-one-absorber",
    "dg-tau-abundance",
    "3c273-soft-excess",
    "3c273-line",
    "4c19-constants",
]
DG_TAU = "data/acis-dg-tau/acisf04487_001N023_r0009_pha3.fits.gz"


@pytest.fixture
def references(shared, monkeypatch):
    monkeypatch.chdir(shared)
    return json.loads((shared / "reference-composed.json").read_text())


def run(*arguments, fix=None):
    fixed = [f"--fix={name}={value}" for name, value in (fix or {}).items()]
    outcome = CliRunner().invoke(
        cli, ["fit", *arguments, *fixed, "--errors=wilks", "--json", "-"], catch_exceptions=False
    )
    assert outcome.exit_code == 0, outcome.output
    return json.loads(outcome.stdout)


def test_every_reference_is_listed(references):
    assert set(references) == set(NAMES)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_reference_fit(references, name):
    reference = references[name]
    best = run(*reference["arguments"])
    highest = best["statistic"]["log_likelihood"]
    assert best["counts"] == reference["counts"]
    assert highest == pytest.approx(reference["log_likelihood"], abs=0.05)

    there = run(*reference["arguments"], fix=reference["best"])
    counts, norms = ([term[key]["value"] for term in there["terms"]] for key in ("n_src", "norm"))
    if "--constants" in reference["arguments"]:
        counts = [sum(spectrum["source"]) for spectrum in there["spectra"]]
        norms += [norms[0] * there["parameters"][f"const{it}"]["value"] for it in (2, 3, 4)]
    assert counts == pytest.approx(reference["term_counts"], rel=0.02)
    assert norms == pytest.approx(reference["term_norms"], rel=0.02, abs=0)

    for point in reference["profile"]:
        held = run(*reference["arguments"], fix=point["fix"])["statistic"]["log_likelihood"]
        tolerance = 0.1 + 0.01 * point["two_delta_L"]
        assert 2 * (highest - held) == pytest.approx(point["two_delta_L"], abs=tolerance), point


@pytest.mark.slow
def test_dg_taus_cold_plasma_is_flagged_beside_the_ordinary_fit(references):
    options = (DG_TAU, "--kappa", "0.07", "--model")
    result, warm = run(*options, "tbabs*(apec + apec)"), references["dg-tau-one-absorber"]
    assert "cold_plasma" in result["flags"] and result["parameters"]["kT1"]["value"] < 0.06
    ordinary = result["ordinary_fit"]
    assert {name: ordinary[name] for name in warm["best"]} == pytest.approx(warm["best"], rel=0.01)
    drop = 2 * (result["statistic"]["log_likelihood"] - warm["log_likelihood"])
    assert ordinary["two_delta_L"] == pytest.approx(drop, abs=0.1)
    assert run(*options, "tbabs*apec + tbabs*apec")["ordinary_fit"] is None
