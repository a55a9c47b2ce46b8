"""A fit that cannot be trusted says so, with no option asked for; a sound one seldom does."""

import ast
import pickle
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from mock_sources import instrument, mock
from small_instrument import instrument as small_instrument
from small_instrument import small_source

import faintfit
from faintfit import Model, Result, compare, fit
from faintfit.flags import MISFITS, Flag
from faintfit.study import flags as study
from faintfit.study.mock import MockSky
from faintfit.study.settings import StudySettings
from faintfit.study.tasks import Batch

PROJECT = Path(__file__).resolve().parents[2]


def misfits(result):
    return [code for code in result.flags if code in MISFITS]


def warning(result, code):
    return result.warnings[result.warning_codes.index(code)]


@pytest.fixture(scope="module")
def sky():
    return MockSky(StudySettings(small_instrument()))


@pytest.mark.slow
def test_at_most_three_in_a_hundred_sound_sources_are_flagged(sky):
    sound = [case for case in study.CASES if case.fault == "none"]
    batches = (Batch(25, (number,)) for number in range(len(sound)))
    trials = [
        each for pair in zip(sound, batches, strict=True) for each in study.run_batch(sky, *pair)
    ]
    assert study.rates(trials)["any_misfit"] <= 0.03


@pytest.mark.parametrize(
    ("case", "code"),
    [
        (study.FlagCase(400, 30, 300, "two absorbers"), "poor_fit"),
        (study.FlagCase(0, 30, 300, "a star in the background region"), "background_above_data"),
        (study.FlagCase(400, 100, 1000, "a cut in energy"), "empty_band_edge"),
        (study.FlagCase(100, 30, 300, "a third as bright later", epochs=2), "spectra_disagree"),
    ],
)
def test_each_fault_raises_its_own_flag(sky, case, code):
    assert study.rates(study.run_batch(sky, case, Batch(10, (0,))))[code] >= 0.8


def test_the_study_reports_and_draws(tmp_path, monkeypatch):
    monkeypatch.setattr(study, "CASES", study.CASES[::12])
    result = faintfit.run_study("flags", realizations=1, out=tmp_path)
    assert [row["fault"] for row in result["rows"]] == ["none", "two absorbers"]
    assert "poor_fit" in study.describe(result)
    assert (tmp_path / "flags.png").exists()


def test_dg_tau_is_rejected_before_its_numbers_and_nobody_is_told_to_quote_them(shared):
    path = shared / "data/acis-dg-tau/acisf04487_001N023_r0009_pha3.fits.gz"
    result = fit(path)
    assert misfits(result) == ["poor_fit"]
    assert result.checks["model"] < 0.001
    assert str(result).index("[poor_fit]") < str(result).index("best fit")
    assert "quote" not in warning(result, "at_bound")
    assert misfits(fit(path, band=(1.7, 7))) == []


def test_a_contaminated_background_is_blamed_and_not_the_model(shared):
    folder = shared / "data/events-orion"
    circle = re.findall(r"circle\((.*)\)", (folder / "src.reg").read_text())[4]
    x, y, radius = map(float, circle.split(","))
    observation = faintfit.read_events(
        folder / "orion_evt2.fits",
        region=f"circle({circle})",
        bkg_region=f"annulus({x},{y},{2 * radius},{4 * radius})",
        **{kind: folder / f"acisi_aimpt_cy0.{kind}" for kind in ("rmf", "arf")},
    )
    result = fit(observation, goodness=True, simulations=200)
    assert misfits(result)[0] == "background_above_data"
    assert "even with the right model" in warning(result, "poor_fit")


def test_blank_sky_leads_with_its_limits():
    blank = mock(0, 30, seed=2, kT=1.0, nH=0.3)
    result = fit(blank, band=(0.3, 10), distance=140)
    assert result.detected
    assert {"marginal", "extrapolated"} <= set(result.flags)
    for text in (str(result), result._repr_html_()):
        assert text.index("upper limits") < text.index("best fit")
    text = str(compare(small_source(4, seed=4, kT=1.0, nH=0.3), bands=[(0.3, 8)]))
    assert text.index("upper limits") < text.index("Best fits")


def test_a_missing_background_is_flagged_for_each_spectrum_that_lacks_one():
    bare = replace(small_source(seed=1), background=None, name="bare")
    result = fit([small_source(), bare])
    assert result.warning_codes.count("no_background") == 1
    assert warning(result, "no_background").startswith("bare:")
    assert "no_background" not in fit(small_source()).flags


def test_epochs_that_disagree_are_flagged_and_their_counts_printed():
    result = fit([small_source(328), small_source(25, seed=1)])
    assert misfits(result) == ["spectra_disagree"]
    for each, spectrum in zip(result.inputs["observations"], result.spectra, strict=True):
        predicted = each["predicted_counts"]
        assert predicted == pytest.approx(sum(spectrum["source"] + spectrum["background"]), 1e-4)
        assert re.search(rf"{each['counts']} +{predicted:.1f}", str(result))


def test_a_spectrum_with_no_counts_at_all_disagrees_too():
    empty = replace(small_source(), counts=np.zeros(64, int), background=None)
    assert "spectra_disagree" in fit([small_source(), empty]).flags


def test_a_cut_that_nothing_records_names_the_band_that_has_counts():
    whole = mock(600, 0, model=Model("powerlaw"), gamma=2.0, nH=0.0)
    lo, hi = whole.response.channel_lo, whole.response.channel_hi
    cut = replace(whole, counts=whole.counts * ((lo > 0.8) & (hi < 4)))
    text = warning(fit(cut, Model("powerlaw")), "empty_band_edge")
    band = tuple(map(float, re.search(r"band=\((\S+), (\S+)\),", text).groups()))
    assert band == pytest.approx((lo[cut.counts > 0][0], hi[cut.counts > 0][-1]), abs=0.011)
    assert 0.8 <= band[0] < band[1] <= 4
    mended = fit(cut, Model("powerlaw"), band=band)
    assert misfits(mended) == []


@pytest.mark.slow
def test_a_cut_in_the_background_alone_is_noticed():
    whole = mock(200, 300)
    lo, hi = whole.response.channel_lo, whole.response.channel_hi
    background = replace(whole.background, counts=whole.background.counts * ((lo > 0.8) & (hi < 4)))
    cut = replace(whole, background=background)
    text = warning(fit(cut), "empty_band_edge")
    band = tuple(map(float, re.search(r"band=\((\S+), (\S+)\),", text).groups()))
    assert "its background" in text and band == pytest.approx((0.8, 4), rel=0.03)
    assert misfits(fit(cut, band=band)) == misfits(fit(whole)) == []


@pytest.mark.parametrize(
    ("distance", "redshift", "flagged"),
    [(140, 0.72, True), (4.4e9, 0.72, False), (1.65e7, 0.0043, False), (1e8, 0.0, False)],
)
def test_a_distance_that_contradicts_the_redshift_is_flagged(distance, redshift, flagged):
    result = fit(small_source(), Model(redshift=redshift), distance=distance)
    assert ("distance_mismatch" in result.flags) == flagged


def test_a_band_is_reported_as_it_was_used():
    result = fit(small_source(), band=(0.01, 50))
    assert result.inputs["observations"][0]["band"] == (0.3, 8)
    assert "band_clipped" in result.flags
    assert "0.3–8 keV" in str(result)
    assert "band_clipped" not in fit(small_source(), band=(0.29, 8.05)).flags
    simulated = faintfit.simulate(instrument(), Model(), {"kT": 1, "nH": 0}, counts=5, band=(1, 50))
    assert simulated.inputs["simulated"]["band"][1] == pytest.approx(20.48, abs=0.01)


def test_codes_survive_pickling_and_a_users_own_warning_gets_one(tmp_path):
    faintfit.write_spectrum(small_source(), tmp_path / "star.pha")
    star = faintfit.read_spectrum(tmp_path / "star.pha", arf="none")
    star = pickle.loads(pickle.dumps(replace(star, warnings=(*star.warnings, "my own"))))
    result = fit(star)
    assert result.warning_codes[:2] == result.flags[:2] == ("no_area", "other")
    assert {type(each) for each in result.warnings + result.flags} == {str}


def test_a_result_from_before_the_flags_gets_those_that_its_numbers_show():
    old = Result.load(PROJECT / "tests/release/simulated-0.1.0/results/marginal.json")
    assert {"unchecked", "marginal"} <= set(old.flags)
    assert len(old.warning_codes) == len(old.warnings)
    assert "[unchecked]" in str(old)


def test_every_code_is_documented_and_raised_somewhere():
    page = (PROJECT / "docs/flags.md").read_text(encoding="utf-8")
    assert set(re.findall(r"(?m)^\| `(\w+)` \|", page)) == {flag.value for flag in Flag}
    used = {
        node.attr
        for path in (PROJECT / "src").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "Flag"
    }
    assert used == {flag.name for flag in Flag}
