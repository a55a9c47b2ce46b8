"""A plan's answers against a closed form and separate simulations, and what it refuses."""

import json
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from refusals import refused
from scipy import stats
from small_instrument import HELD, instrument, small_source

from faintfit import InputError, Model, fit, plan, simulate, write_spectrum
from faintfit.cli.main import cli
from faintfit.data.observation import Background
from faintfit.planning.goals import Precision

FLUX = 5e-14


def planned(goals, model=None, **options):
    return plan(instrument(), model or Model(), HELD, goals, **{"flux": FLUX, "jobs": 1} | options)


def fits(exposure, size, **options):
    sources = (
        simulate(instrument(), Model(), HELD, flux=FLUX, exposure=exposure, seed=seed)
        for seed in range(size)
    )
    return [fit(each, contours=False, threads=1, **options) for each in sources]


@pytest.mark.slow
@pytest.mark.parametrize("chance", [0.5, 0.9])
def test_a_detection_on_a_known_background_follows_poissons_law(chance):
    known = replace(instrument(), background=Background(np.full(64, 8.0), np.ones(64), known=True))
    found = plan(known, Model(), HELD, "detection=3", counts=60, chance=chance, trials=1200, jobs=1)

    def chance_with(exposure):
        source, background = 60 * exposure / 1e4, 512 * exposure / 1e4
        return stats.poisson.sf(
            stats.poisson.isf(stats.norm.sf(3), background), source + background
        )

    assert found.chance == pytest.approx(chance, abs=0.02)
    assert chance_with(found.exposure) == pytest.approx(chance, abs=0.05)
    assert chance_with(found.exposure / 2) < chance - 0.2


@pytest.mark.slow
def test_separate_fits_give_the_planned_median_half_length():
    found = planned("nH=30%", errors="wilks", exposure=3000)

    def half_lengths(exposure):
        results = fits(exposure, 60, errors="wilks")
        return np.array([np.ptp(it.parameters["nH"].intervals["profile"]) for it in results]) / 0.8

    assert np.median(half_lengths(found.exposure)) == pytest.approx(0.3, rel=0.12)
    short = half_lengths(3000)
    assert np.median(short) > 0.45 and found.given.share < 0.15
    assert found.source_rate == pytest.approx(
        simulate(instrument(), Model(), HELD, flux=FLUX).inputs["simulated"]["n_src"] / 1e4
    )
    assert "Observe for" in repr(found) and "With 3 ks, the chance is" in repr(found)


@pytest.mark.study
def test_separate_fits_reject_the_other_model_as_often_as_planned():
    found = planned({"reject": Model("bbody")}, trials=60, background="fixed")
    options = {"errors": "wilks", "background": "fixed", "try_models": ["bbody"]}
    shares = [
        np.mean(
            [it.model_choice.preferred == "tbabs*apec" for it in fits(exposure, size, **options)]
        )
        for exposure, size in ((found.exposure, 30), (found.exposure / 10, 10))
    ]
    assert shares[0] == pytest.approx(0.5, abs=0.25) and shares[1] <= 0.2


def test_an_uncertain_background_sets_a_floor_that_no_exposure_passes(tmp_path):
    options = {"flux": None, "counts": 10, "background_counts": 200, "trials": 100}
    assert planned("detection=3", **options).exposure > 1e5
    found = planned("detection=3", bkg_systematic=0.1, **options)
    assert found.exposure is None and found.chance < 0.2
    assert repr(found).startswith("No exposure up to") and "bkg_systematic" in repr(found)
    assert "No exposure" in found.plot().get_suptitle()


@pytest.mark.slow
def test_a_limit_is_no_measurement_and_all_goals_must_be_met():
    narrow = Model(ranges={"kT": (1.45, 1.55)})
    found = planned(["kT=50%", "detection=3"], narrow, errors="wilks", trials=40)
    assert found.exposure * found.source_rate > 2000
    assert [axes.get_ylabel()[:5] for axes in found.plot().axes] == ["half-", "signi", "chanc"]


def test_a_narrow_interval_at_another_value_is_no_success():
    result = fit(small_source(300), errors="wilks")
    goals = [Precision("kT", "kT", truth, 1.0, 1.0, "keV") for truth in (1.5, 15.0)]
    assert [each.judge(result).is_reached for each in goals] == [True, False]


@pytest.mark.slow
def test_the_command_writes_its_answer_whatever_the_number_of_workers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_spectrum(small_source(), "a.pha")
    line = "plan --like a.pha --kT 1.5 --nH 0.4 --flux 5e-14 --goal detection=5 --trials 200"
    outputs = [
        CliRunner().invoke(cli, f"{line} {more}".split(), catch_exceptions=False).stdout
        for more in ("--jobs 1 --json -", "--jobs 2 --json a.json --plot a.png")
    ]
    stored = json.loads((tmp_path / "a.json").read_text())
    assert json.loads(outputs[0]) == stored and stored["schema_version"] == 1
    assert f"Observe for {stored['exposure'] / 1000:g} ks" in outputs[1]
    assert (tmp_path / "a.png").stat().st_size
    assert "already an input" in refused(f"{line} --json a.pha")
    assert "a detection" in refused(f"{line} --goal reject=none")
    assert "cannot" in refused(f"{line} --goal reject=powerlaw --fix gamma=2 --chance 50")


@pytest.mark.parametrize(
    ("goals", "options", "message"),
    [
        ("nH", {}, "is not NAME=VALUE"),
        ([], {}, "none was given"),
        ("gamma=10%", {}, "is not fitted. Name kT, nH"),
        ("nH=0%", {}, "no number above 0"),
        ("nH=nan", {}, "no number above 0"),
        ("flux=1e-15", {}, "takes a share"),
        ("nH=10%", {"model": Model(fix={"nH": 0.4})}, "is not fitted"),
        ("kT=10%", {"model": Model(fix={"nH": 0.1})}, "truly 0.4, but is held at 0.1"),
        ("kT=10%", {"model": Model(ranges={"kT": (2, 5)})}, "is searched from 2 to 5"),
        ("kT=10%", {"model": Model("flare*apec")}, "one steady spectrum"),
        ("reject=apec", {}, "the same model"),
        ("reject=apec+powerlaw", {}, "no exposure can reject"),
        ("detection=3", {"background_counts": 0}, "without a background"),
        ("detection=3", {"flux": 0}, "gives no counts"),
        ("detection=3", {"flux": None}, "brightness must be given"),
        ("detection=3", {"chance": 1}, "0.05 to 0.95"),
        ("detection=3", {"trials": 3}, "Give 20 to"),
        ("detection=3", {"exposure": 1e12}, "too long"),
    ],
)
def test_a_goal_that_makes_no_sense_is_refused(goals, options, message):
    with pytest.raises(InputError, match=message):
        planned(goals, **options)
