"""Which models get the plane, and that they get there what the general search finds."""

import numpy as np
import pytest
from mock_sources import instrument
from table_files import write_table

from faintfit import Function, InputError, Model, Parameter, component, fit, simulate
from faintfit.engines import choice
from faintfit.engines.general import solution as general
from faintfit.engines.plane.solution import PlaneSolution
from faintfit.engines.settings import Settings
from faintfit.inference.assembly import derivations_for
from faintfit.inference.fitting import fold


def cut_off(lo, hi, cut, gamma):
    energy = (lo + hi) / 2
    return energy**-gamma * np.exp(-energy / cut) * (hi - lo)


def line(lo, hi, energy, width):
    return np.exp(-(((lo + hi) / 2 - energy) ** 2) / (2 * width**2)) * (hi - lo)


CUT_OFF = Function(cut_off, [Parameter("Ecut", (1, 100), held=5), Parameter("gamma", (-2, 6))])
LINE = Function(line, [Parameter("energy", (0.5, 9)), Parameter("width", (0.01, 1), held=0.03)])
ADMITTED = {
    "held cutoff": (Model(CUT_OFF), {"gamma": 1.5, "nH": 0.4}),
    "free cutoff": (Model(CUT_OFF, fix={"gamma": 1}, free=["Ecut"]), {"Ecut": 3, "nH": 0.4}),
    "first column held": (Model("tbabs*tbabs*apec", fix={"nH1": 0.1}), {"kT": 2, "nH2": 0.5}),
    "second column held": (Model("tbabs*wabs*bbody", fix={"nH2": 0.1}), {"kT": 1, "nH1": 0.5}),
    "partial covering": (Model("pcfabs*powerlaw", fix={"fraction": 0.9}), {"gamma": 2, "nH": 5}),
    "free abundance": (Model(fix={"kT": 1}, free=["abund"]), {"abund": 0.5, "nH": 0.3}),
    "line in a narrow range": (
        Model("gauss", fix={"nH": 0.1}, ranges={"energy": (6, 7)}),
        {"energy": 6.4},
    ),
    "broad line": (Model("gauss", fix={"sigma": 0.6}), {"energy": 2, "nH": 0.3}),
    "one spectrum's constant": (Model("powerlaw", constants=True), {"gamma": 2, "nH": 0.3}),
}


def observed(model, truth, counts=300, seed=0):
    return simulate(instrument(), model, truth, counts=counts, background_counts=50, seed=seed)


def inputs(observations, model):
    settings = Settings(also_bands=[(2, 8)])
    return fold(observations, model, settings), derivations_for(model, settings).fluxes, settings


def assert_both_searches_agree(model, truth, counts=300, seed=0):
    given = inputs(observed(model, truth, counts, seed), model)
    ours, theirs = choice.solve_if_detected(*given), general.solve(*given)
    assert isinstance(ours, PlaneSolution)
    assert ours.log_likelihood() == pytest.approx(theirs.log_likelihood(), abs=0.005)
    assert ours.best.keys() == theirs.best.keys()
    for kind, intervals in theirs.intervals().items():
        assert ours.intervals()[kind].keys() == intervals.keys()
        for name, pieces in intervals.items():
            ends, found = (np.ravel(it)[[0, -1]] for it in (pieces, ours.intervals()[kind][name]))
            if ends[1] > 30 * ends[0] > 0:
                ends, found = np.log(ends), np.log(found)
            assert found == pytest.approx(ends, abs=0.03 * np.ptp(ends)), (kind, name)


@pytest.mark.slow
@pytest.mark.parametrize("name", ADMITTED)
def test_held_parameters_keep_the_plane_and_the_general_searchs_answer(name):
    assert_both_searches_agree(*ADMITTED[name])


@pytest.mark.slow
def test_so_do_held_tables(tmp_path):
    edges, grid = np.geomspace(0.05, 50, 400), {"p": (0, (0.5, 1.0, 2.0))}
    write_table(tmp_path / "a.mod", lambda e, w, p: e**-1.5 * np.exp(-p / e) * w, grid, edges)
    write_table(tmp_path / "m.mod", lambda e, w, p: np.exp(-p / e), grid, edges, ADDMODEL=False)
    emitting, absorbing = f"atable{{{tmp_path}/a.mod}}", f"mtable{{{tmp_path}/m.mod}}"
    model = Model(f"tbabs*{absorbing}*powerlaw", fix={"p": 0.7})
    assert_both_searches_agree(model, {"gamma": 2, "nH": 0.3})
    assert_both_searches_agree(Model(emitting, fix={"p": 1.5}, intrinsic={"p": 0.5}), {"nH": 0.3})
    assert Model(emitting).plane is None


@pytest.mark.parametrize(
    "model",
    [
        Model(CUT_OFF, free=["Ecut"]),
        Model("tbabs*tbabs*apec"),
        Model("tbabs*tbabs*apec", tie={"nH2": "nH1"}),
        Model("pcfabs*powerlaw", fix={"nH": 1}),
        Model("powerlaw", fix={"gamma": 2}, free=["redshift"]),
        Model("powerlaw", ranges={"norm": (0, 1)}),
        Model("powerlaw", constants=True),
        Model("powerlaw", constants=True, fix={"const2": 1.5}),
        Model("bbody + powerlaw", fix={"kT": 1, "gamma": 2}),
    ],
)
def test_any_other_freedom_rules_the_plane_out(model):
    pair = [observed(Model(), {"kT": 1, "nH": 0.1}, seed=seed) for seed in (0, 1)]
    assert model.plane is None and inputs(pair, model)[0].plane is None


@pytest.mark.slow
@pytest.mark.parametrize("emission", [LINE, component("gauss")])
def test_a_narrow_line_could_hide_between_the_nodes_and_gets_the_general_search(emission):
    model = Model(emission, fix={"nH": 0.1})
    observation = observed(model, {"energy": 6.4}, 30)
    assert isinstance(
        choice.solve_if_detected(*inputs(observation, model)), general.GeneralSolution
    )
    with pytest.raises(InputError, match="changes too quickly with energy"):
        fit(observation, model, stat="C")


@pytest.mark.slow
@pytest.mark.parametrize("errors", ["calibrated", "mc", "posterior"])
def test_two_columns_give_the_errors_of_their_sum(errors):
    one, two = Model("powerlaw"), Model("tbabs*tbabs*powerlaw", fix={"nH1": 0.2})
    observation = observed(one, {"gamma": 2, "nH": 2.0}, 1000)
    options = {"errors": errors, "simulations": 40_000 if errors == "mc" else None}
    whole, part = (fit(observation, model, **options).parameters for model in (one, two))
    ends = whole["nH"].intervals[errors]
    found = np.add(part["nH2"].intervals[errors], 0.2)
    assert found == pytest.approx(ends, abs=0.1 * np.ptp(ends))
