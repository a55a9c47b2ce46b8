"""The scripts for Sherpa and XSPEC, and the statistics that they should reproduce."""

import re
import runpy
import shutil
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from small_instrument import instrument

import faintfit
from faintfit import InputError, Model, fit, read_spectrum, simulate
from faintfit.export import sherpa_models
from faintfit.models.components.built_in import built_in
from faintfit.models.library.listing import library_models

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TWO = {"kT1": 0.7, "kT2": 2.8, "nH": 0.3, "n_src1": 300, "n_src2": 300}
CASES = {
    "plasma": (Model(), {"kT": 1.5, "nH": 0.4, "n_src": 300}, 1),
    "redshifted": (
        Model("powerlaw", absorber="phabs", redshift=0.5, nh_galactic=0.03, constants=True),
        {"gamma": 1.8, "nH": 1.0, "n_src": 300},
        2,
    ),
    "two frames": (
        Model("tbabs*ztbabs*cabs*zcutoffpl", redshift=1, nh_galactic=0.03, tie={"nH3": "nH2"}),
        {"gamma": 1.2, "Ecut": 5, "nH1": 0.03, "nH2": 2, "nH3": 2, "n_src": 900},
        1,
    ),
    "tied": (Model("apec + apec", tie={"kT2": "4*kT1"}, free=["abund"], absorber="wabs"), TWO, 1),
    "varied": (
        Model("powerlaw", vary=["gamma"], tie={"gamma_3": "gamma_1 + 0.2"}, nh_galactic=0.03),
        {"gamma": 1.8, "nH": 0.4, "n_src": 300},
        3,
    ),
    "varied terms": (
        Model("apec + apec", vary=["kT1"], tie={"kT2": "4*kT1"}, absorber="wabs"),
        TWO,
        2,
    ),
}


def fitted(folder, case):
    model, truth, spectra = CASES[case]
    files = [folder / f"simulated{seed}.pha" for seed in range(spectra)]
    for seed, file in enumerate(files):
        shape = {name: value for name, value in truth.items() if name != "n_src"}
        plain = replace(model, constants=False, tie={}, free=(), vary=(), fix={})
        source = simulate(instrument(), plain, shape, counts=truth.get("n_src"), seed=seed)
        faintfit.write_spectrum(source, file)
    return fit(files, model, band=(0.5, 7), **{"simulations": 20} if model.vary else {})


@pytest.fixture
def ui(sherpa, tmp_path, monkeypatch):
    from sherpa.astro import ui

    monkeypatch.chdir(tmp_path)
    ui.clean()
    monkeypatch.setattr(ui, "list_models", list)  # so that each script adds its own models
    ui.set_conf_opt("numcores", 1)
    return ui


def assert_sherpa_agrees(ui, result, pairs):
    result.script("my fit.py")
    runpy.run_path("my fit.py")
    found, errors = ui.get_fit_results(), ui.get_conf_results()
    assert found.dof == result.statistic.degrees_of_freedom
    assert [found.istatval, found.statval] == pytest.approx([result.statistic.cstat] * 2, abs=0.05)
    for ours, theirs in pairs.items():
        at, expected = errors.parnames.index(theirs), result.parameters[ours].intervals["profile"]
        ends = errors.parvals[at] + np.array([errors.parmins[at], errors.parmaxes[at]])
        assert ends == pytest.approx(expected, abs=0.03 * np.ptp(expected))


PAIRS = {
    "plasma": {"kT": "vapec_2.kT"},
    "redshifted": {"gamma": "zpowerlw_2.PhoIndex", "const2": "const2.factor"},
    "two frames": {},
    "tied": {},
    "varied": {"gamma_2": "powerlaw_2_spectrum2.PhoIndex", "nH": "tbabs_1.nH"},
    "varied terms": {},
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_sherpa_reproduces_the_fit(ui, tmp_path, monkeypatch, case):
    if not PAIRS[case]:  # its intervals are slow in Sherpa
        monkeypatch.setattr(ui, "conf", list)
        monkeypatch.setattr(ui, "get_conf_results", list)
    assert_sherpa_agrees(ui, fitted(tmp_path, case), PAIRS[case])


@pytest.mark.slow
def test_sherpas_statistic_has_risen_by_one_at_the_ends_of_a_plasmas_column(ui, tmp_path):
    """By a scan in kT, as `conf` stops short at the kinks of AtomDB's temperatures."""
    result = fitted(tmp_path, "plasma")
    assert_sherpa_agrees(ui, result, {})
    column, plasma = ui.get_model_component("tbabs_1").nH, ui.get_model_component("vapec_2")
    for end in result.parameters["nH"].intervals["profile"]:
        column.set(end, frozen=True)
        statistics = []
        for temperature in np.linspace(*result.parameters["kT"].intervals["profile"], 25):
            plasma.kT.set(temperature, frozen=True)
            ui.fit()
            statistics.append(ui.calc_stat())
        assert min(statistics) - result.statistic.cstat == pytest.approx(0.989, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_it_does_with_xspecs_own_models_too(ui, tmp_path, monkeypatch, shared, case):
    if find_spec("xspectrampoline") is None:
        pytest.skip("XSPEC's library is not installed: pip install xspectrampoline")
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "tools")
    import xspec_library as xspec

    def evaluate(name, table, values, lo, hi):
        xspec.use_abundances(table)
        shape = [value for key, value in values.items() if key != "norm"]
        called = library_models()[name].name
        return values.get("norm", 1.0) * xspec.evaluate(called, np.append(lo, hi[-1]), shape)

    def add_xspecs_models(table):
        for name, limits, ours in sherpa_models._stand_ins(built_in().values(), table):
            function = ours if name == "constant" else partial(evaluate, name, table)
            ui.add_model(sherpa_models.sherpa_class(f"xs{name}", limits, function))

    monkeypatch.setattr(faintfit, "add_sherpa_models", add_xspecs_models, raising=False)
    monkeypatch.setattr(ui, "conf", list)
    monkeypatch.setattr(ui, "get_conf_results", list)
    assert_sherpa_agrees(ui, fitted(tmp_path, case), {})


@pytest.mark.slow
def test_sherpa_reproduces_a_fit_with_a_model_of_xspecs_library(ui, tmp_path):
    if find_spec("xspectrampoline") is None:
        pytest.skip("XSPEC's library is not installed: pip install xspectrampoline")
    model = Model("nthcomp", fix={"kT_e": 50})
    source = simulate(instrument(), model, {"Gamma": 2, "nH": 0.3}, counts=300, seed=0)
    faintfit.write_spectrum(source, tmp_path / "simulated.pha")
    result = fit(tmp_path / "simulated.pha", model, errors="wilks", background="fixed")
    assert_sherpa_agrees(ui, result, {"Gamma": "nthcomp_2.Gamma"})


def test_sherpa_reproduces_a_real_fit_and_the_w_statistic_of_the_original_files(ui, shared):
    spectrum = shared / "data/acis-4c19/obs1.pi"
    result = fit(spectrum, Model("powerlaw", fix={"nH": 0.02}), errors="wilks", background="fixed")
    assert_sherpa_agrees(ui, result, {"gamma": "powerlaw_2.PhoIndex"})
    ui.load_pha(1, str(spectrum))
    ui.ungroup()
    rmf, data = ui.get_rmf(), ui.get_data()
    used = data.channel[np.abs((rmf.e_min + rmf.e_max) / 2 - 3.75) <= 3.25]
    ui.set_analysis("channel")
    ui.notice(int(used[0]), int(used[-1]))
    assert ui.calc_stat() == pytest.approx(result.statistic.wstat, abs=0.05)


def test_the_script_for_xspec_numbers_its_parameters(tmp_path):
    result = fitted(tmp_path, "redshifted")
    result.script(tmp_path / "fit.xcm")
    lines = (tmp_path / "fit.xcm").read_text().splitlines()
    assert {"model constant*phabs*zphabs*zpowerlw & /*", "data 2:2 fit_2.pha", "untie 8"} <= {
        *lines
    }
    values = {int(it.split()[1]): float(it.split()[2]) for it in lines if it.startswith("newpar")}
    best = {name: each.value for name, each in result.parameters.items()}
    expected = [1, 0.03, best["nH"], 0.5, best["gamma"], 0.5, best["norm"], best["const2"]]
    assert values == pytest.approx(dict(enumerate(expected, 1)), rel=1e-6)
    assert lines[-1].split()[2:] == ["3", "5", "7", "8"]


@pytest.mark.parametrize(
    "ties",
    [
        {"kT2": "4*kT1"},
        {"kT2": "kT1 + 2", "norm2": "2*norm1"},
        {"kT2": "-1*kT1 + 4", "norm2": "1e-5*norm1"},
        {"kT1": "0.5*kT2 - 1"},
    ],
)
def test_xspecs_links_give_the_fitted_values(tmp_path, ties):
    """They are read by XSPEC's rule, in which a bare integer is a parameter's number."""
    faintfit.write_spectrum(
        simulate(instrument(), Model("apec + apec"), TWO, seed=0), tmp_path / "a.pha"
    )
    model = Model("apec + apec", tie=ties, fix={"nH": 0.3}, absorber="wabs")
    result = fit(tmp_path / "a.pha", model)
    result.script(tmp_path / "a.xcm")
    script = (tmp_path / "a.xcm").read_text()
    values = {number: float(it) for number, it in re.findall(r"newpar (\d+) ([^= ]+)", script)}
    links = re.findall(r"newpar (\d+) = (.*)", script)
    for number, link in links:
        values[number] = eval(re.sub(r"(?<![\d.])p?(\d+)(?![\d.])", r"values['\1']", link))
    numbers = {"kT1": "2", "norm1": "17", "kT2": "18", "norm2": "33"}
    assert len(links) == len(ties)
    for name, number in numbers.items():
        assert values[number] == pytest.approx(result.parameters[name].value, rel=1e-6)


@pytest.mark.slow
def test_each_data_group_of_xspecs_has_its_own_values_and_links(tmp_path):
    """A parameter of a later group follows the first group's until it is untied."""
    result = fitted(tmp_path, "varied terms")
    result.script(tmp_path / "a.xcm")
    script, size = (tmp_path / "a.xcm").read_text(), 33
    assert "data 2:2 a_2.pha" in script
    values = {number: float(it) for number, it in re.findall(r"newpar (\d+) ([^= ]+)", script)}
    for number, link in re.findall(r"newpar (\d+) = (.*)", script):
        values[number] = eval(re.sub(r"p(\d+)", r"values['\1']", link))
    own = {"kT1": 2, "norm1": 17, "kT2": 18, "norm2": 33}
    untied = [str(size + number) for number in own.values()]
    assert (
        re.findall(r"untie (\d+)", script)
        == untied
        == sorted(it for it in values if int(it) > size)
    )
    for group in range(2):
        for name, number in own.items():
            expected = result.parameters[f"{name}_{group + 1}"].value
            assert values[str(group * size + number)] == pytest.approx(expected, rel=1e-6)
    assert script.split("error ")[1].split()[1:] == ["1", "2", "17", "33", "35", "50", "66"]


@pytest.mark.slow
def test_what_no_script_can_reproduce_is_refused(tmp_path):
    result, spectrum = fitted(tmp_path, "plasma"), tmp_path / "simulated0.pha"
    with pytest.raises(InputError, match="one table of abundances"):
        fit(spectrum, Model("tbabs*pcfabs*powerlaw", fix={"nH1": 0.1, "fraction": 0.9})).script(
            tmp_path / "a.py"
        )
    with pytest.raises(InputError, match="in no file"):
        fit(replace(read_spectrum(spectrum), inputs={})).script(tmp_path / "a.py")
    fitted(tmp_path, "tied")
    with pytest.raises(InputError, match="has changed since the fit"):
        result.script(tmp_path / "a.py")
    shutil.move(spectrum, tmp_path / "moved.pha")
    with pytest.raises(InputError, match="where the fit found them"):
        result.script(tmp_path / "a.py")
    assert not list(tmp_path.glob("a*"))
