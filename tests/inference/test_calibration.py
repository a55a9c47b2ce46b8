"""The calibration of one search against that of the other, and against Wilks' limit."""

from dataclasses import replace

import numpy as np
import pytest
from small_instrument import instrument, small_source

from faintfit import Model, fit, simulate
from faintfit.data.observation import Background
from faintfit.engines.general.solution import solve
from faintfit.engines.settings import Settings
from faintfit.inference.fitting import fold
from faintfit.inference.intervals.calibration import Calibration
from faintfit.models.flux import Fluxes


@pytest.mark.slow
def test_one_component_gets_the_planes_intervals_and_not_wilks():
    observation, model = small_source(30, 1, background_counts=150), Model("powerlaw")
    sparse = Background(np.random.default_rng(0).poisson(2.0, 64) * 1.0, np.full(64, 150 / 128))
    observation = replace(observation, background=sparse)
    settings = Settings(errors="calibrated", simulations=4000, background="fixed")
    general = solve(fold(observation, model, settings), Fluxes(model, (0.3, 10)), settings)
    ours = Calibration(general, general.anchors(0.68)).intervals(0.68)
    plane = fit(observation, model, errors="calibrated", background="fixed")
    for name in ("gamma", "n_src"):
        intervals, ends = plane.parameters[name].intervals, (ours[name][0][0], ours[name][-1][1])
        assert ends == pytest.approx(intervals["calibrated"], abs=0.08 * np.ptp(ends)), name
        assert np.ptp(ends) > 1.15 * np.ptp(intervals["profile"]), name


@pytest.mark.slow
def test_a_bright_source_gets_wilks_intervals_whatever_the_threads():
    model = Model("bbody + powerlaw", fix={"nH": 0.1})
    truth = {"kT": 0.15, "gamma": 1.5, "n_src1": 3000, "n_src2": 3000}
    observation = simulate(instrument(), model, truth, seed=0)
    one, two = (fit(observation, model, errors="calibrated", threads=it) for it in (1, 2))
    assert one.parameters == two.parameters and one.interval_kind == "calibrated"
    for estimate in (one.parameters["kT"], one.parameters["gamma"], one.terms[0].flux, one.flux):
        wilks = estimate.intervals["profile"]
        assert estimate.intervals["calibrated"] == pytest.approx(wilks, abs=0.07 * np.ptp(wilks))
