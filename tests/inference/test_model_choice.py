"""Simulated sources whose right model is known."""

import json
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats
from small_instrument import instrument, small_source

from faintfit import InputError, Model, Result, fit, simulate, write_spectrum
from faintfit.cli.main import cli
from faintfit.data.observation import Background
from faintfit.engines.choice import solve_if_detected
from faintfit.engines.settings import Settings
from faintfit.inference.choice.extra_terms import ExtraTermTest, gain_between
from faintfit.inference.fitting import fold
from faintfit.models.flux import Fluxes
from faintfit.parallel import Progress

PLAIN, WITH_LINE = Model("powerlaw"), Model("powerlaw + gauss")
SLOPE = {"gamma": 1.8, "nH": 0.3}


def with_line(counts, seed=0):
    truth = SLOPE | {"energy": 4.0, "n_src1": 200, "n_src2": counts}
    return simulate(instrument(), WITH_LINE, truth, seed=seed)


@pytest.mark.slow
def test_a_line_is_asked_for_and_the_first_models_values_are_flagged():
    result = fit(with_line(30), PLAIN, try_models=["powerlaw + gauss"], simulations=200)
    choice = result.model_choice
    assert choice.preferred == "tbabs*(powerlaw + gauss)" and "other_model" in result.flags
    assert [each.p_value for each in choice.nested] == [1 / 201]
    assert choice.models[1].best_fit["energy"] == pytest.approx(4, abs=0.1)
    assert result.parameters == fit(with_line(30), PLAIN).parameters


@pytest.mark.slow
def test_an_absent_line_is_not_asked_for():
    result = fit(with_line(0), PLAIN, try_models=["powerlaw + gauss"], simulations=200)
    assert result.model_choice.preferred == "tbabs*powerlaw" and "other_model" not in result.flags
    assert "do not ask for" in result.model_choice.verdict


@pytest.mark.parametrize(("counts", "preferred"), [(20, None), (1000, "tbabs*apec")])
def test_the_evidence_tells_unnested_models_apart_only_with_enough_counts(counts, preferred):
    choice = fit(small_source(counts), try_models=["powerlaw"]).model_choice
    assert choice.preferred == preferred and not choice.nested
    assert ("cannot tell" in choice.verdict) == (preferred is None)


def test_blank_sky_asks_for_no_source():
    for seed in range(4):
        blank = small_source(0, seed, background_counts=100)
        choice = fit(blank, try_models=["powerlaw"]).model_choice
        assert choice.preferred == "no source" == choice.models[-1].model


def test_a_background_of_the_wrong_shape_is_not_called_a_source():
    tilted = replace(instrument(), counts=np.rint(np.linspace(30, 8, 64)).astype(int))
    flat = Background(np.full(64, 400.0), np.full(64, 0.05))
    choice = fit(replace(tilted, background=flat), try_models=["none"]).model_choice
    assert choice.spectral_significance.sigma > 3 and "need not be a source" in choice.verdict


def test_the_best_of_wrong_models_is_not_passed_as_right():
    choice = fit(with_line(150), PLAIN, try_models=["bbody"]).model_choice
    assert "the counts contradict" in choice.verdict


@pytest.mark.study
def test_p_values_are_uniform_under_the_simpler_model_where_wilks_are_not():
    ours, wilks = [], []
    for seed in range(60):
        observation, settings = with_line(0, seed), Settings(simulations=49, seed=seed, threads=1)
        pair = [
            solve_if_detected(fold(observation, it, settings), Fluxes(it, (0.3, 10)), settings)
            for it in (PLAIN, WITH_LINE)
        ]
        ours.append(ExtraTermTest(*pair).p_value(Progress())[0])
        wilks.append(stats.chi2.sf(gain_between(*pair), 2))
    assert stats.kstest(ours, "uniform").pvalue > 0.01
    assert stats.kstest(wilks, "uniform").pvalue < 1e-4


def test_the_command_prints_and_stores_the_table(tmp_path):
    write_spectrum(small_source(300), tmp_path / "a.pha")
    options = ["--try-model", "powerlaw", "--prior", "gamma=normal(1.9,0.2)", "--json"]
    words = ["fit", str(tmp_path / "a.pha"), *options, str(tmp_path / "r.json")]
    text = CliRunner().invoke(cli, words, catch_exceptions=False).stdout
    stored = Result.load(tmp_path / "r.json")
    assert json.loads((tmp_path / "r.json").read_text()) == stored.to_dict()
    for row in stored.model_choice.models:
        assert f"{row.log_likelihood:.2f}" in text and f"{row.log_evidence:.2f}" in text
    alone = fit(tmp_path / "a.pha", PLAIN, errors="posterior", priors={"gamma": "normal(1.9,0.2)"})
    assert stored.model_choice.models[1].log_evidence == alone.posterior.log_evidence


def test_no_source_has_the_backgrounds_own_likelihood():
    result = fit(small_source(30, background_counts=60), try_models=["none"])
    (spectrum,) = result.spectra
    expected = stats.poisson.logpmf(spectrum["counts"], np.array(spectrum["background"])).sum()
    assert result.model_choice.models[-1].log_likelihood == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"try_models": ["powerlaw"], "stat": "chi2"}, "needs the full likelihood"),
        ({"try_models": ["powrlaw"]}, "powrlaw"),
        ({"try_models": ["powerlaw"], "priors": {"beta": "normal(1,1)"}}, "beta"),
        ({"priors": {"kT": "normal(1,1)"}}, 'Add errors="posterior"'),
    ],
)
def test_what_cannot_be_done_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        fit(small_source(), **options)
