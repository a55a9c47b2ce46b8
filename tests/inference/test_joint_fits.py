"""Constants and parameters that differ between spectra, against SciPy and brute force."""

import json
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import optimize, stats
from small_instrument import instrument

import faintfit
from faintfit import InputError, Model
from faintfit.cli.main import cli
from faintfit.data.observation import Background
from faintfit.data.selection import select
from faintfit.forward.folding import Folding
from faintfit.models.flux import Fluxes

QUICK = {"simulations": 20, "contours": False}


def epoch(seed, counts=120, model="powerlaw", background=None, **truth):
    truth = truth or {"gamma": 1.8, "nH": 0.5}
    sky = replace(instrument(), exposure=1e4 * (1 + seed % 3), name=f"epoch {seed}")
    return faintfit.simulate(
        sky, Model(model), truth, counts=counts, background_counts=background, seed=seed
    )


class Plain:
    """One spectrum's Poisson log likelihood, with exact folding and none of the engines."""

    def __init__(self, observation, model, **options):
        self.folding = Folding([select(observation, **({"kappa": "auto"} | options))], model)

    def __call__(self, values, norms):
        shapes = self.folding.predict(self.folding.parameters.lowest | values)
        mean = np.atleast_1d(norms) @ shapes + self.folding.background
        return stats.poisson.logpmf(self.folding.counts, mean).sum()


def highest(function, start):
    """The maximum of a function of logarithms, found by SciPy."""
    return -optimize.minimize(lambda x: -function(np.exp(x)), np.log(start), tol=1e-9).fun


def drop_at(function, best, index, value):
    """2ΔL with one of the function's arguments held."""
    held = highest(lambda x: function(np.insert(x, index, value)), np.delete(best, index))
    return 2 * (highest(function, best) - held)


def values_of(result, names):
    return np.array([result.parameters[name].value for name in names])


@pytest.mark.slow
def test_constants_of_two_terms_have_the_maximum_and_intervals_that_scipy_finds():
    truth = {"gamma": 1.5, "kT": 0.3, "nH": 0.2, "n_src1": 2, "n_src2": 1}
    spectra = [epoch(i, 300 * (i + 1), "powerlaw + bbody", **truth) for i in range(3)]
    model = Model("powerlaw + bbody", fix={"nH": 0.2})
    result = faintfit.fit(spectra, replace(model, constants=True))
    plains, names = (
        [Plain(it, model) for it in spectra],
        ["gamma", "kT", "norm1", "norm2", "const2", "const3"],
    )

    def total(x):
        shape = {"gamma": x[0], "kT": x[1]}
        return sum(it(shape, c * x[2:4]) for it, c in zip(plains, (1, *x[4:]), strict=True))

    best = values_of(result, names)
    assert result.statistic.log_likelihood == pytest.approx(highest(total, best), abs=2e-3)
    for name in ("kT", "norm2", "const3"):
        for end in result.parameters[name].intervals["profile"]:
            assert drop_at(total, best, names.index(name), end) == pytest.approx(0.989, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("option", [{"constants": True}, {"vary": ["norm"]}], ids=str)
def test_each_of_many_spectra_has_the_flux_interval_that_scipy_finds(option):
    spectra = [epoch(i, 30 + 15 * i, background=40) for i in range(8)]
    model = Model("powerlaw", fix={"nH": 0.5})
    result = faintfit.fit(spectra, replace(model, **option), **QUICK)
    plains, fluxes = [Plain(it, model) for it in spectra], Fluxes(model, (0.3, 10))

    def total(x):
        shape = {"gamma": x[0], "nH": 0.5}
        per_flux = 1 / fluxes.of(model.terms[0], shape)[0].item()
        return sum(it(shape, flux * per_flux) for it, flux in zip(plains, x[1:], strict=True))

    best = [result.parameters["gamma"].value, *(it.flux.value for it in result.spectrum_fluxes)]
    assert result.statistic.log_likelihood == pytest.approx(highest(total, best), abs=2e-3)
    for end in result.spectrum_fluxes[2].flux.intervals["profile"]:
        assert drop_at(total, best, 3, end) == pytest.approx(0.989, abs=0.03)


def test_a_constant_may_vanish_and_so_may_the_first_spectrum():
    source = epoch(1, background=40)
    blank = replace(source, counts=np.arange(64) // 60)
    model = Model("powerlaw", fix={"nH": 0.5}, constants=True)
    second = faintfit.fit([source, blank], model).parameters["const2"]
    assert (second.value, second.at_bound, second.intervals["profile"][0]) == (0, "lower", 0)
    first = faintfit.fit([blank, source], model).parameters["const2"]
    assert (first.value, first.at_bound, first.intervals["profile"][1]) == (1000, "upper", 1000)


def test_a_tied_constant_is_searched_and_gives_what_a_solved_one_does():
    spectra = [epoch(i) for i in range(3)]
    model = Model("powerlaw", fix={"nH": 0.5}, constants=True)
    tied = faintfit.fit(spectra, replace(model, tie={"const3": "0.7*const2"}))
    held = {"nH": 0.5, "const3": tied.parameters["const3"].value}
    solved = faintfit.fit(spectra, replace(model, fix=held))
    assert solved.statistic.log_likelihood >= tied.statistic.log_likelihood - 1e-3
    held["const2"] = tied.parameters["const2"].value
    both = faintfit.fit(spectra, replace(model, fix=held))
    assert both.statistic.log_likelihood == pytest.approx(tied.statistic.log_likelihood, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("background", ["fixed", "fitted"])
def test_with_nothing_shared_each_spectrum_gets_its_own_fit(background):
    """The single fits are the plane's. Faint plasmas have several maxima to choose from."""
    truths = [(0.6, 0.1), (3.0, 1.0), (1.0, 0.4), (0.3, 0.6), (6.0, 0.05)]
    spectra = [epoch(i, 60, "apec", 20, kT=kT, nH=nH) for i, (kT, nH) in enumerate(truths)]
    options = {"background": background, "errors": "wilks"}
    joint = faintfit.fit(spectra, Model(vary=["kT", "nH"]), **QUICK | options)
    alone = [faintfit.fit(each, **options) for each in spectra]
    summed = sum(each.statistic.log_likelihood for each in alone)
    assert joint.statistic.log_likelihood == pytest.approx(summed, abs=0.02)
    for number, single in enumerate(alone, 1):
        pairs = [(joint.parameters[f"{it}_{number}"], single.parameters[it]) for it in ("kT", "nH")]
        for ours, theirs in [*pairs, (joint.spectrum_fluxes[number - 1].flux, single.flux)]:
            ends = theirs.intervals["profile"]
            assert ours.intervals["profile"] == pytest.approx(ends, abs=0.03 * np.ptp(ends))


@pytest.mark.slow
def test_four_real_epochs_gain_what_a_grid_finds(shared):
    files = sorted(map(str, shared.glob("data/acis-4c19/obs?.pi")))
    options = [
        "--model",
        "powerlaw",
        "--vary",
        "gamma",
        "--band",
        "0.5",
        "7",
        "--kappa",
        "0.07",
        "--json",
        "-",
    ]
    found = json.loads(CliRunner().invoke(cli, ["fit", *files, *options]).stdout)
    gammas, columns, scores = np.linspace(0, 3, 151), np.linspace(0, 0.2, 5), []
    for file in files:
        folding = Plain(
            faintfit.read_spectrum(file), Model("powerlaw"), band=(0.5, 7), kappa=0.07
        ).folding
        seen, shares = folding.counts > 0, folding.predict_grid(gammas, columns)
        shares = (shares / shares.sum(axis=-1, keepdims=True))[..., seen]
        counts = np.linspace(1, 60, 300)[:, None, None, None]
        terms = np.log(counts * shares + folding.background[seen]) @ folding.counts[seen]
        scores.append((terms - counts[..., 0]).max(axis=0))
    scores = np.array(scores)  # (epochs, slopes, columns)
    gain = 2 * (scores.max(axis=1).sum(axis=0).max() - scores.sum(axis=0).max())
    assert gain == pytest.approx(4.27, abs=0.01)
    assert found["changes"]["gamma"]["two_delta_L"] == pytest.approx(gain, abs=0.01)
    assert 0.15 < found["changes"]["gamma"]["p_value"] < 0.5
    slopes = [found["parameters"][f"gamma_{number}"]["value"] for number in range(1, 5)]
    assert slopes == pytest.approx(gammas[scores[:, :, 0].argmax(axis=1)], abs=0.015)


@pytest.mark.slow
def test_the_parameter_that_changed_is_told_from_the_one_that_did_not():
    spectra = [epoch(0, 400, gamma=1.8, nH=0.1), epoch(1, 400, gamma=1.8, nH=1.5)]
    result = faintfit.fit(spectra, Model("powerlaw", vary=["gamma", "nH"]), simulations=200)
    assert result.changes["nH"].p_value == 1 / 201 and result.changes["gamma"].p_value > 0.05
    assert "it differs" in str(result) and "spectra_disagree" not in result.flags


def p_values(trials, name, background):
    """The simulated p-values and those of χ², for three epochs of 12 counts that do not change."""
    found = []
    for trial in range(trials):
        spectra = [epoch(3 * trial + i, 12, background=background) for i in range(3)]
        # The same rate in each, as the exposures are 1, 2 and 3 times the first.
        spectra = [replace(each, exposure=1e4) for each in spectra]
        result = faintfit.fit(
            spectra, Model("powerlaw", vary=[name]), simulations=99, contours=False
        )
        if change := result.changes.get(name):
            found.append((change.p_value, stats.chi2.sf(change.two_delta_L, 2)))
    return np.transpose(found)


@pytest.mark.study
@pytest.mark.parametrize("name", ["gamma", "nH", "norm"])
def test_the_p_value_is_uniform_when_nothing_changes(name):
    simulated, asymptotic = p_values(200, name, background=None)
    assert stats.kstest(simulated, "uniform").pvalue > 0.01
    assert np.mean(simulated <= 0.1) == pytest.approx(0.1, abs=0.055)
    shifted = stats.chi2.sf(stats.chi2.isf(asymptotic, 2), 1)  # as if there were two spectra
    assert stats.kstest(shifted, "uniform").pvalue < 1e-4


def test_names_follow_the_spectra_and_tied_parameters_follow_too():
    model = Model("apec + apec", tie={"kT2": "4*kT1"}, vary=["KT1"], fix={"kT1_2": 0.5})
    parameters = model.parameters_for(2)
    assert parameters.searched == ("kT1_1", "nH")
    assert parameters.norms == ("norm1_1", "norm1_2", "norm2_1", "norm2_2")
    assert (
        parameters.completed({"kT1_1": 1.0, "nH": 0.0}).items() >= {"kT2_1": 4, "kT2_2": 2}.items()
    )
    assert Model("apec + apec", vary=["kT2"]).parameters_for(2).orders == [
        ("kT1", "kT2_1"),
        ("kT1", "kT2_2"),
    ]
    assert Model(vary="abund").parameters_for(2).searched == ("kT", "nH", "abund_1", "abund_2")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": ["kT"]}, "has no parameter 'kT'"),
        ({"vary": ["gamma"], "fix": {"gamma": 2}}, "both varied and fixed"),
        ({"vary": ["gamma"], "constants": True}, "leaves nothing for a constant"),
        ({"vary": ["gamma"], "fix": {"gamma_3": 2}}, "gamma_3: the fit has no such spectrum"),
        ({"vary": ["gamma"], "fix": {"nH_2": 1}}, "nH_2: all spectra share"),
        ({"vary": ["gamma"], "fix": {"gamma_2": 8}}, "beyond gamma's own range"),
        ({"fix": {"gamma_2": 2}}, "has no parameter 'gamma_2'"),
    ],
)
def test_what_cannot_be_meant_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        faintfit.fit([epoch(0), epoch(1)], Model("powerlaw", **options))


@pytest.mark.parametrize(
    ("option", "name"), [({"vary": ["gamma"]}, "gamma_3"), ({"constants": True}, "const3")]
)
def test_a_prior_for_a_spectrum_that_is_not_there_is_refused(option, name):
    model, priors = Model("powerlaw", **option), {name: "normal(2,1)"}
    with pytest.raises(InputError, match=name):
        faintfit.fit([epoch(0), epoch(1)], model, errors="posterior", priors=priors)


@pytest.mark.slow
def test_a_held_value_in_one_spectrum_is_the_common_one():
    spectra = [epoch(0), epoch(1)]
    result = faintfit.fit(spectra, Model("powerlaw", vary=["gamma"], fix={"gamma_1": 2.5}), **QUICK)
    held = faintfit.fit(spectra, Model("powerlaw", vary=["norm"], fix={"gamma": 2.5}), **QUICK)
    gain = 2 * (result.statistic.log_likelihood - held.statistic.log_likelihood)
    assert result.changes["gamma"].common_value == 2.5
    assert result.changes["gamma"].two_delta_L == pytest.approx(gain, abs=1e-3)


def test_a_shape_may_differ_under_a_held_norm():
    model = Model("powerlaw", vary=["nH"], fix={"gamma": 1.8, "norm": 3e-5})
    result = faintfit.fit([epoch(0), epoch(1)], model, **QUICK)
    assert result.parameters["norm_2"].fixed and result.changes["nH"].two_delta_L > 0


def test_one_spectrum_is_fitted_as_usual_and_blank_ones_get_limits():
    model = Model("powerlaw", vary=["gamma"])
    single = faintfit.fit(epoch(0), model)
    assert "option_unused" in single.flags and "gamma" in single.parameters and not single.changes
    known = Background(np.full(64, 2.0), np.ones(64), known=True)
    blanks = [replace(epoch(i, 20), background=known) for i in range(2)]
    result, plain = (
        faintfit.fit(blanks, it, assume={"gamma": 1}) for it in (model, model.unvaried)
    )
    assert not result.detected and result.upper_limits == plain.upper_limits


@pytest.mark.slow
@pytest.mark.parametrize("errors", ["calibrated", "posterior"])
@pytest.mark.parametrize("option", [{"constants": True}, {"vary": ["gamma"]}], ids=str)
def test_the_other_errors_agree_with_wilks_for_bright_spectra(errors, option):
    model = Model("powerlaw", fix={"nH": 0.5}, **option)
    spectra = [epoch(0, 1000), epoch(1, 1500)]
    result = faintfit.fit(spectra, model, errors=errors, goodness=True, simulations=400)
    estimates = [it for it in result.parameters.values() if not it.fixed]
    for estimate in [*estimates, result.spectrum_fluxes[1].flux]:
        wilks = estimate.intervals["profile"]
        assert estimate.intervals[errors] == pytest.approx(wilks, abs=0.12 * np.ptp(wilks))
    assert result.goodness.p_value > 0.01


@pytest.mark.slow
def test_no_number_depends_on_the_contours():
    spectra, model = [epoch(0), epoch(1)], Model("powerlaw", constants=True)
    drawn, bare = (faintfit.fit(spectra, model, contours=it) for it in (True, False))
    assert drawn.regions and replace(drawn, regions=(), model_spectra=()) == bare
