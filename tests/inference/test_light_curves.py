"""Fits in energy and time, against sums over photons that use no part of a fit."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import minimize
from scipy.special import gammaln
from scipy.stats import kstest
from small_instrument import BURST, HELD, QUICK, instrument, small_burst

from faintfit import InputError, Likelihood, Model, fit, read_events, simulate, write_events
from faintfit.data.in_time import part_between
from faintfit.data.selection import select
from faintfit.forward.folding import Folding
from faintfit.models.components.built_in import built_in

FLARE = {"start": 3000.0, "rise": 400.0, "decay": 1200.0}
STAR = {"kT1": 0.8, "kT2": 3.0, "nH": 0.4}
GAPS = [(3600, 4200)]


def flare(time, start, rise, decay):
    since = time - start
    return np.where(
        since < rise, np.maximum(since, 0) / rise, np.exp(-np.abs(since - rise) / decay)
    )


def fading(time, start, index):
    return (time > start) * np.maximum(time - start, 1.0) ** -index


def flaring_star(**options):
    truth = STAR | FLARE | {"n_src1": 80, "n_src2": 120}
    options = {"background_counts": 0, "gaps": GAPS, "seed": 1} | options
    return simulate(instrument(), Model("apec + flare*apec"), truth, **options)


@given(st.floats(-50, 150), st.floats(0.01, 80), st.floats(0.5, 50), st.floats(-1, 3))
def test_the_shapes_integrate_as_quadrature_does(first, length, scale, index):
    for shape, values in ((flare, (10.0, scale, 30.0)), (fading, (10.0, index))):
        ends = np.array([[first], [first + length]])
        found = built_in()[shape.__name__].between(*ends, *np.reshape(values, (-1, 1, 1)))
        kinks = [it for it in (10, 11, 10 + scale) if first < it < first + length] or None
        expected = quad(shape, first, first + length, values, points=kinks)[0]
        assert found.item() == pytest.approx(expected, rel=1e-5, abs=1e-9)


@pytest.mark.slow
def test_a_flare_has_the_brute_force_likelihood_and_maximum_in_two_lists_with_frames():
    lists = [flaring_star(frame=20.0), part_between(flaring_star(frame=20.0, seed=2), 3200, 9000)]
    model = Model("apec + flare*apec", fix=STAR)
    spectra = [
        Folding([select(it)], Model("apec + apec")).predict(STAR | {"abund": 1, "redshift": 0})
        / it.exposure
        for it in lists
    ]
    seconds = np.arange(0.25, 10_600, 0.5)
    good = (seconds < 3600) | (seconds > 4200)
    good = [seconds[good], seconds[good & (seconds > 3200) & (seconds < 9000)]]

    def log_likelihood(start, rise, decay, quiet, flaring):
        shape, total = (start, rise, decay), 0.0
        mean = flare(np.concatenate(good), *shape).mean()
        for seen, (cool, hot), times in zip(lists, spectra, good, strict=True):
            frames = seen.photons.time[:, None] + np.arange(-9.75, 10, 0.5)
            rates = flaring * hot[seen.photons.channel] * flare(frames, *shape).mean(axis=1) / mean
            total += np.log((rates + quiet * cool[seen.photons.channel]) * seen.exposure).sum()
            total -= seen.exposure * quiet * cool.sum() + gammaln(seen.counts + 1).sum()
            total -= seen.exposure * flaring * hot.sum() * flare(times, *shape).mean() / mean
        return total

    result = fit(lists, model, **QUICK)
    best = np.array([result.parameters[it].value for it in (*FLARE, "norm1", "norm2")])
    summit = minimize(
        lambda it: -log_likelihood(*best * it), [1, 0.8, 1.2, 1, 1], method="Nelder-Mead"
    )
    assert result.statistic.log_likelihood == pytest.approx(log_likelihood(*best), abs=0.01)
    assert result.statistic.log_likelihood > -summit.fun - 0.01
    assert Likelihood(lists, model)(best * 1.02) == pytest.approx(
        log_likelihood(*best * 1.02), abs=0.01
    )

    term, mean = result.terms[1], flare(np.concatenate(good), *best[:3]).mean()
    assert term.peak_flux.value == pytest.approx(term.flux.value / mean, rel=1e-3)
    whole = flare(seconds, *best[:3]).sum() / 2
    assert term.fluence.value == pytest.approx(term.peak_flux.value * whole, rel=1e-3)
    assert result.derived["fluence2"] == term.fluence


def test_a_level_light_curve_gives_the_fit_of_the_spectrum():
    star = simulate(instrument(), Model(), HELD, counts=80, events=True, seed=3)
    level = Model("fading*apec", fix={"start": -1.0, "index": 0.0, "nH": 0.4})
    timed, plain = (
        fit(star, it, background="fitted", **QUICK) for it in (level, Model(fix={"nH": 0.4}))
    )
    assert timed.statistic.log_likelihood == pytest.approx(plain.statistic.log_likelihood, abs=0.01)
    assert timed.flux.intervals["profile"] == pytest.approx(
        plain.flux.intervals["profile"], rel=0.01, abs=0
    )


@pytest.mark.slow
def test_a_flare_of_the_background_is_not_taken_for_the_sources():
    star, rng = (
        simulate(
            instrument(), Model(), HELD, counts=150, background_counts=150, events=True, seed=4
        ),
        np.random.default_rng(0),
    )
    (around,), photons = star.photons.backgrounds, star.photons

    def crowded(times, share):
        return np.where(
            rng.random(len(times)) < share, 5000 + rng.exponential(300, len(times)), times
        )

    photons = replace(photons, time=crowded(photons.time, 0.25))
    model = Model(
        "apec + flare*apec",
        fix={"kT1": 1.5, "kT2": 20, "nH": 0.4, "start": 4990, "rise": 10, "decay": 300},
    )
    for times, is_explained in ((crowded(around.time, 0.5), True), (around.time, False)):
        seen = replace(star, photons=replace(photons, backgrounds=(replace(around, time=times),)))
        assert (fit(seen, model, **QUICK).terms[1].two_delta_L_without < 9) == is_explained


@pytest.mark.slow
def test_a_flare_is_asked_for_only_by_a_star_that_has_one():
    held = {"kT1": 0.8, "kT2": 3.0, "nH": 0.4, "rise": 400.0}
    models = Model("apec + flare*apec", fix=held), Model(fix={"kT": 0.8, "nH": 0.4})
    quiet = simulate(instrument(), models[1], {}, counts=80, events=True, seed=5)
    for star, preferred in ((flaring_star(), "tbabs*(apec + flare*apec)"), (quiet, "tbabs*apec")):
        result = fit(star, models[0], try_models=models[1:], **QUICK | {"simulations": 120})
        assert result.model_choice.preferred == preferred


@pytest.mark.slow
def test_the_default_errors_of_a_fading_source_are_calibrated_and_near_wilks():
    model = Model("fading*apec", fix=HELD | {"start": -200})
    result = fit(
        simulate(instrument(), model, {"index": 1.2}, counts=90, seed=6),
        model,
        goodness=True,
        simulations=300,
    )
    index = result.parameters["index"]
    assert index.intervals["calibrated"] == pytest.approx(index.intervals["profile"], abs=0.02)
    assert index.value == pytest.approx(1.2, abs=3 * np.ptp(index.intervals["profile"]) / 2)
    assert result.goodness.p_value > 0.01
    assert set(result.flags) == set(result.quiet_flags) == {"variable"}


def test_a_wrong_light_curve_is_a_poor_fit_and_an_assumed_start_is_named():
    result = fit(flaring_star(), Model("fading*apec", fix={"nH": 0.4, "kT": 2}), **QUICK)
    assert result.variability.model_p_value < 1e-4
    assert {"poor_fit", "start_assumed"} <= set(result.flags)


def test_simulated_times_follow_the_light_curve_and_survive_a_file(tmp_path):
    burst = small_burst(600, 0, frame=2.0, gaps=[(4050, 4080)])
    seconds = np.arange(3990, 5000.0, 0.1)
    passed = np.cumsum(flare(seconds, **BURST) * ((seconds < 4050) | (seconds > 4080)))
    spread = burst.photons.time + np.random.default_rng(0).uniform(-1, 1, len(burst.photons.time))
    assert kstest(np.interp(spread, seconds, passed / passed[-1]), "uniform").pvalue > 0.01

    events, region, *_ = write_events(burst, tmp_path / "b.fits")
    read = read_events(events, region=region, rmf=tmp_path / "b.rmf", arf=tmp_path / "b.arf")
    pairs = [sorted(zip(it.photons.time, it.photons.channel, strict=True)) for it in (read, burst)]
    assert pairs[0] == pairs[1]
    assert (read.exposure, read.photons.clock.frame, read.photons.clock.span) == (
        1e4,
        2.0,
        (0, 10_030),
    )


def test_a_light_curve_needs_times_and_a_term_takes_only_one():
    with pytest.raises(InputError, match="has no times"):
        fit(replace(small_burst(30), photons=None), Model("flare*apec"))
    with pytest.raises(InputError, match="two light curves"):
        Model("flare*(apec + fading*apec)")
