"""Intervals that allow for the differences between sources, and faint stacks without bias."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import sem
from small_instrument import instrument

from faintfit import Model, simulate, stack
from faintfit.data.observation import Background

TRUTH = {"gamma": 1.9, "nH": 0.3}
HELD = Model("powerlaw", fix=TRUTH)
BRIGHT = simulate(instrument(), Model("powerlaw"), TRUTH, counts=1e7, background_counts=0, seed=0)
SHARES, FLUX_PER_COUNT = BRIGHT.counts / 1e7, BRIGHT.inputs["simulated"]["flux"] / 1e7


def sources(counts, rng, background=0.0, scale=1.0, shares=SHARES):
    """The background is flat, and each source has a region of its own."""
    flat = np.full(64, background / 64)
    return [
        replace(
            BRIGHT,
            name=f"s{number}",
            counts=rng.poisson(each * shares + flat),
            background=Background(rng.poisson(flat / scale).astype(float), np.full(64, scale)),
        )
        for number, each in enumerate(counts)
    ]


def half_length(estimate, kind):
    return np.diff(estimate.intervals[kind]).item() / 2


@pytest.mark.slow
@pytest.mark.parametrize("counts", [5, 1000])
def test_the_scatter_interval_is_the_standard_error_of_the_sources_counts(counts):
    rng = np.random.default_rng(1)
    drawn = sources(counts * rng.gamma(1.0, 1.0, 200), rng)
    result = stack(drawn, HELD, level=0.6827)
    error = sem([each.counts.sum() for each in drawn]) * FLUX_PER_COUNT
    assert result.interval_kind == "scatter"
    assert half_length(result.flux, "scatter") == pytest.approx(error, rel=0.03, abs=0)
    assert half_length(result.flux, "profile") < 0.5 * error


@pytest.mark.slow
def test_unlike_slopes_widen_the_slopes_interval_and_unlike_fluxes_do_not():
    rng, model = np.random.default_rng(2), Model("powerlaw", fix={"nH": 0.3})
    tilted = [SHARES * np.linspace(0.3, 8, 64) ** tilt for tilt in rng.normal(0, 0.4, 60)]
    unlike = [sources([500], rng, shares=each / each.sum())[0] for each in tilted]
    slope = stack(unlike, model).parameters["gamma"]
    assert half_length(slope, "scatter") == pytest.approx(0.4 / 60**0.5, rel=0.25)
    assert half_length(slope, "profile") < 0.01
    slope = stack(sources(500 * rng.lognormal(0, 0.5, 60), rng), model).parameters["gamma"]
    assert half_length(slope, "scatter") < 1.25 * half_length(slope, "profile")


@pytest.mark.slow
def test_three_counts_on_noisy_backgrounds_give_the_mean_flux():
    rng = np.random.default_rng(3)
    drawn = sources([3] * 1000, rng, background=20)
    flux = stack(drawn, HELD).flux
    assert half_length(flux, "scatter") < 0.08 * flux.value
    assert abs(flux.value - 3 * FLUX_PER_COUNT) < 2.5 * half_length(flux, "scatter")
    # The control: net counts for each source, kept at or above 0.
    assert np.mean([max(it.counts.sum() - it.background.counts.sum(), 0) for it in drawn]) > 3.9


@pytest.mark.study
def test_only_the_scatter_interval_covers_the_mean_of_the_population():
    rng, held = np.random.default_rng(4), []
    for _ in range(200):
        drawn = sources(3 * rng.lognormal(-0.5, 1, 200), rng, background=0.2)
        ends = stack(drawn, HELD, level=0.9).flux.intervals
        held.append(
            [ends[it][0] < 3 * FLUX_PER_COUNT < ends[it][1] for it in ("scatter", "profile")]
        )
    scatter, profile = np.mean(held, axis=0)
    assert 0.84 < scatter < 0.96
    assert profile < 0.65


@pytest.mark.slow
def test_blank_sky_gives_a_limit_on_the_mean_flux():
    result = stack(sources([0] * 100, np.random.default_rng(5), 20, 0.25), HELD)
    assert result.flux_basis == "limit"
    assert result.upper_limits.flux == pytest.approx(
        result.upper_limits.n_src / 100 * FLUX_PER_COUNT, rel=0.005, abs=0
    )
    assert result.upper_limits.n_src < 200


@pytest.mark.slow
def test_a_wrong_model_is_a_poor_fit():
    drawn = sources([10] * 200, np.random.default_rng(6), 1, 0.25)
    assert "poor_fit" in stack(drawn, Model("bbody")).flags
    assert "poor_fit" not in stack(drawn, Model("powerlaw")).flags


@pytest.mark.slow
def test_a_source_that_dominates_is_named():
    drawn = sources([3] * 100 + [300], np.random.default_rng(7), 2, 0.25)
    result = stack(drawn, HELD)
    assert "s100" in result.warnings[result.warning_codes.index("few_sources")]
    assert result.stack.effective_sources == pytest.approx(4, rel=0.3)
    assert "few_sources" not in stack(drawn[:-1], HELD).flags


@pytest.mark.slow
def test_other_errors_are_quoted_if_they_are_asked_for_but_with_a_warning():
    rng = np.random.default_rng(8)
    result = stack(sources(20 * rng.gamma(1.0, 1.0, 50), rng), HELD, errors="posterior")
    assert result.interval_kind == "posterior"
    assert "sources_differ" in result.flags
    assert half_length(result.flux, "scatter") > 2 * half_length(result.flux, "posterior")


@pytest.mark.slow
def test_fluxes_for_an_assumed_spectrum_allow_for_the_scatter_too():
    rng = np.random.default_rng(9)
    drawn = sources(rng.gamma(1.0, 10.0, 60), rng, 10, 0.25)
    flux = stack(drawn, Model("powerlaw"), assume=TRUTH, assume_below=50).assumed_spectrum
    error = sem([it.counts.sum() - it.background.counts.sum() / 4 for it in drawn]) * FLUX_PER_COUNT
    assert half_length(flux.amounts["flux"], "scatter") == pytest.approx(error, rel=0.1, abs=0)
