"""A posterior's figure gives medians over credible regions, and says which model it draws."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from matplotlib.contour import ContourSet
from matplotlib.path import Path as Outline
from scipy import stats
from scipy.interpolate import RegularGridInterpolator
from small_instrument import small_source

from faintfit import Model, Result, fit
from faintfit.report.values import number
from faintfit.stats.sampling.credible_regions import credible_regions

STORED = sorted((Path(__file__).resolve().parents[1] / "release").glob("*/results/posterior.json"))
PRIORS = {"gamma": "normal(1.9,0.15)"}


@cache
def pulled(background="fixed"):
    """The prior takes the posterior far from the best fit."""
    options = {"errors": "posterior", "priors": PRIORS, "background": background}
    return fit(small_source(60), Model("powerlaw"), **options)


def titled_value(axes, name):
    return float(axes.get_title().partition(f"{name} = ")[2].split()[0])


def legend_of(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def share_inside(outline, x, y):
    points = np.column_stack([x, y])
    return np.mean(sum(part.contains_points(points) for part in outline) % 2)


def filled_regions(axes):
    filled = (each for each in axes.collections if isinstance(each, ContourSet) and each.filled)
    return [list(map(Outline, each.allsegs[0])) for each in filled]


@pytest.mark.slow
@pytest.mark.parametrize("background", ["fixed", "fitted"], ids=["grid", "sampled"])
def test_the_title_gives_the_median_over_regions_that_hold_the_posterior(background):
    result = pulled(background)
    samples, best = result.posterior.samples, result.parameters["gamma"].value
    assert (result.posterior.convergence is None) == (background == "fixed")
    axes = result.plot(panel="regions").axes[0]
    assert titled_value(axes, "gamma") == pytest.approx(np.median(samples["gamma"]), abs=0.02)
    assert best > titled_value(axes, "gamma") + 0.5
    shares = [share_inside(it, samples["gamma"], samples["nH"]) for it in filled_regions(axes)]
    assert shares == pytest.approx([0.68, 0.90], abs=0.03)
    assert legend_of(axes) == ["samples", "68% credible", "90% credible", "median"]


@pytest.mark.slow
def test_the_curve_is_called_the_best_fit_only_beside_a_posterior():
    figure = pulled().plot()
    assert "Posterior medians" in figure.get_suptitle()
    assert "best fit, without priors" in figure.axes[0].get_legend().get_title().get_text()
    plain = fit(small_source(60), Model("powerlaw"))
    figure = plain.plot()
    assert "Posterior" not in figure.get_suptitle()
    assert not figure.axes[0].get_legend().get_title().get_text()
    best = plain.parameters["gamma"].value
    assert titled_value(figure.axes[-1], "gamma") == pytest.approx(best, abs=0.01)


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.parents[1].name)
def test_a_stored_posterior_gives_its_medians_with_or_without_samples(path):
    result = Result.load(path)
    axes = result.plot(panel="regions").axes[0]
    for name in ("kT", "nH"):
        assert titled_value(axes, name) == pytest.approx(result.posterior.medians[name], rel=0.01)
    expected = "68% credible" if result.posterior.samples else "68% credible interval"
    assert expected in legend_of(axes)
    assert "68%" not in legend_of(axes)


def test_one_free_parameter_gets_its_credible_interval_as_a_bar():
    model = Model("powerlaw", fix={"nH": 0.5})
    result = fit(small_source(60), model, errors="posterior", priors=PRIORS)
    axes = result.plot(panel="regions").axes[0]
    (bar,) = (line for line in axes.lines if line.get_label() == "68% credible interval")
    assert tuple(bar.get_xdata()[:2]) == result.parameters["gamma"].intervals["posterior"]
    assert "nH = 0.500 (fixed)" in axes.get_title()


def test_the_matrix_gives_medians_even_for_a_term_that_the_best_fit_leaves_empty():
    result = fit(small_source(60), Model("apec + powerlaw", fix={"nH": 0.4}), errors="posterior")
    empty = {**result.parameters, "gamma": replace(result.parameters["gamma"], value=None)}
    figure = replace(result, parameters=empty).plot()
    titles = " ".join(axes.get_title() for axes in figure.axes)
    for name in ("kT", "gamma"):
        assert f"{name} = {number(result.posterior.medians[name])}" in titles
    assert not [axes for axes in figure.axes if axes.get_ylabel() == "2ΔL"]


def _correlated(size, rng):
    return rng.multivariate_normal([0, 0], [[1, 0.95], [0.95, 1]], size).T


def _against_a_bound(size, rng):
    return rng.normal(size=size), rng.exponential(size=size)


def _two_modes(size, rng):
    return np.where(
        rng.random(size) < 0.5, rng.normal(0, 0.2, (2, size)), rng.normal(5, 1, (2, size))
    )


def inside_of(found, x, y):
    density = RegularGridInterpolator((found.x, found.y), found.density, bounds_error=False)
    return density((x, y)) >= found.thresholds[:, None]


@pytest.mark.parametrize("draw", [_correlated, _against_a_bound, _two_modes])
def test_regions_hold_their_share_of_fresh_samples(draw):
    rng = np.random.default_rng(0)
    found = [credible_regions(*draw(1000, rng), [0.68, 0.90]) for _ in range(3)]
    x, y = draw(20_000, rng)
    shares = np.mean([inside_of(each, x, y) for each in found], axis=(0, 2))
    assert shares == pytest.approx([0.68, 0.90], abs=0.026)  # 3σ of a share of 3,000 samples
    assert inside_of(found[0], x + 1, y)[0].mean() < 0.6


def test_a_gaussians_region_is_its_ellipse_and_a_bound_is_reached():
    rng = np.random.default_rng(1)
    found = credible_regions(*_correlated(1000, rng), [0.68])
    x, y = _correlated(20_000, rng)
    ellipse = (x**2 - 1.9 * x * y + y**2) / (1 - 0.95**2) < stats.chi2.ppf(0.68, 2)
    assert np.mean(inside_of(found, x, y)[0] == ellipse) > 0.93
    found = credible_regions(*_against_a_bound(1000, rng), [0.2])
    assert inside_of(found, np.zeros(1), found.y[:1]).all()
