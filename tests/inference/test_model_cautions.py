"""Models that may not be what their users meant, and the remedies that the warnings name."""

import json
import pickle
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from astropy.cosmology import Planck18
from click.testing import CliRunner
from small_instrument import instrument, small_source
from table_files import continuum, write_table

from faintfit import InputError, Model, fit, fit_catalog, simulate, write_spectrum
from faintfit.cli.main import cli
from faintfit.inference.checks.model_cautions import about_the_model
from faintfit.models.alternatives import models_to_try


def flags(model):
    return [each.flag for each in about_the_model(model)]


def run(path, *options):
    outcome = CliRunner().invoke(cli, ["fit", str(path), *options, "--json", "-"])
    assert outcome.exit_code == 0, outcome.output
    return json.loads(outcome.stdout)


def advice(result, flag, pattern):
    return re.search(pattern, result["warnings"][result["warning_codes"].index(flag)])[0].split()


@pytest.mark.parametrize(
    ("expression", "options", "is_flagged"),
    [
        ("tbabs*powerlaw", {"redshift": 0.5}, True),
        ("bbody + WABS*powerlaw", {"free": ["redshift"]}, True),
        ("phabs*powerlaw", {"fix": {"redshift": 1}}, True),
        ("tbabs*powerlaw", {}, False),
        ("powerlaw", {"redshift": 0.5}, False),
        ("tbabs*powerlaw", {"redshift": 0.5, "fix": {"nH": 0}}, False),
    ],
)
def test_an_absorber_is_flagged_if_it_was_named_and_moved(expression, options, is_flagged):
    assert flags(Model(expression, **options)) == ["absorber_redshifted"] * is_flagged


def test_the_remedy_puts_the_absorber_at_rest(tmp_path):
    """A power law keeps its shape at any redshift, so the fit without one is the right answer."""
    write_spectrum(small_source(), tmp_path / "a.pha")
    model = tmp_path / "a.pha", "--model", "phabs*powerlaw"
    at_rest, moved = (run(*model, "--fix", "nH=0.3", "--redshift", z) for z in "01")
    remedy = advice(moved, "absorber_redshifted", r"--nh-galactic .*=0")
    mended = run(*model, "--redshift", "1", *remedy)
    right, wrong, now = (it["parameters"]["gamma"]["value"] for it in (at_rest, moved, mended))
    assert now == pytest.approx(right, abs=1e-3) and abs(wrong - right) > 0.2
    assert "absorber_redshifted" not in mended["flags"]


def test_of_two_absorbers_the_held_one_is_taken_for_the_galaxys():
    (caution,) = about_the_model(Model("tbabs*wabs*bbody", redshift=1, fix={"nH2": 0.05}))
    assert "--nh-galactic 0.05 --fix nH2=0 --absorber wabs" in caution


@pytest.mark.parametrize(
    "options",
    [{"redshift": 0.1}, {"free": ["redshift"]}, {"free": ["abund"]}, {"fix": {"abund": 0.3}}],
)
def test_the_stellar_pattern_is_flagged_only_if_nobody_chose_it(options):
    assert flags(pickle.loads(pickle.dumps(Model(**options)))) == ["stellar_abundances"]
    assert flags(Model(abund="xest", **options)) == flags(Model(abund=0.3, **options)) == []
    assert flags(Model()) == []


def test_a_tried_plasma_is_flagged_like_the_first_model():
    (tried,) = models_to_try(Model("powerlaw", redshift=1), ["apec"])
    assert flags(tried) == ["stellar_abundances"]


def test_the_command_tells_the_default_pattern_from_the_same_one_given(tmp_path):
    write_spectrum(small_source(), tmp_path / "a.pha")
    arguments = tmp_path / "a.pha", "--redshift", "0.1"
    default, chosen = run(*arguments), run(*arguments, "--abund", "xest")
    assert set(default["flags"]) - set(chosen["flags"]) == {"stellar_abundances"}
    assert default["settings"] == chosen["settings"]


def test_a_batch_flags_the_rows_with_a_redshift_until_the_pattern_is_chosen(tmp_path):
    write_spectrum(small_source(), tmp_path / "a.pha")
    (tmp_path / "list.csv").write_text("name,spectrum,redshift\nnear,a.pha,0\nfar,a.pha,0.2\n")

    def flagged(model):
        with ThreadPoolExecutor(1) as pool:
            catalog = fit_catalog(tmp_path / "list.csv", tmp_path / "out", model, executor=pool)
        return [row["name"] for row in catalog.table() if "stellar_abund" in str(row["flags"])]

    assert flagged(Model()) == ["far"]
    assert flagged(Model(abund="xest")) == []


def power_law(energy, width, slope, other):
    return continuum(energy, width, slope, 0)


def black_body(energy, width, slope, temperature):
    return energy**2 * width / np.expm1(np.minimum(energy / temperature, 500))


def always_absorbed(energy, width, slope, other):
    return continuum(energy, width, slope, 1)


@pytest.mark.parametrize(
    ("spectrum", "name", "is_flagged"),
    [
        *((power_law, name, True) for name in ("nH", "N_H", "logNHtor", "Ncol", "column")),
        (continuum, "depth", True),
        (always_absorbed, "angle", True),
        (power_law, "inhom", False),
        (black_body, "kT", False),
    ],
)
def test_a_tables_own_absorption_is_known_by_its_name_or_its_shape(
    tmp_path, spectrum, name, is_flagged
):
    grid = {"Gamma": (0, (1.0, 3.0)), name: (1, (0.1, 1.0, 10.0))}
    model = Model(f"atable{{{write_table(tmp_path / 'a.mod', spectrum, grid)}}}")
    assert flags(model) == ["table_absorbs"] * is_flagged


@pytest.fixture(scope="module")
def torus(tmp_path_factory):
    """A table of E⁻² behind a column, and a source of it at redshift 0.2."""
    folder = tmp_path_factory.mktemp("torus")
    grid = {"Gamma": (0, (1.0, 2.0)), "N_H": (1, (1e-6, *np.geomspace(0.1, 100, 60)))}
    expression = f"atable{{{write_table(folder / 'a.mod', grid=grid, REDSHIFT=True)}}}"
    model = Model(expression, redshift=0.2, fix={"Gamma": 2, "nH": 0})
    write_spectrum(simulate(instrument(), model, {"N_H": 8}, counts=400, seed=0), folder / "a.pha")
    return folder / "a.pha", expression


@pytest.mark.slow
@pytest.mark.parametrize(
    "free", [(), ("--free", "redshift", "--range", "redshift", "0.2", "0.2001")]
)
def test_the_remedy_gives_the_intrinsic_luminosity_with_its_interval(torus, free):
    """A free redshift is folded point by point, and a held one from a table."""
    path, expression = torus
    options = "--model", expression, "--redshift", "0.2", "--fix", "Gamma=2,nH=0", *free
    options += "--rest-band", "2", "10", "--also-band", "1", "4", "--errors=wilks"
    plain = run(path, *options)
    result = run(path, *options, *advice(plain, "table_absorbs", r"--intrinsic N_H=[\de-]+"))
    assert "table_absorbs" not in result["flags"]
    assert result["flux"]["value"] == pytest.approx(plain["flux"]["value"], rel=1e-3, abs=0)
    flux, before = (it["derived"]["flux_1_4"]["intervals"]["profile"] for it in (result, plain))
    assert flux == pytest.approx(before, rel=0.01, abs=0)

    sphere = 4 * np.pi * Planck18.luminosity_distance(0.2).to_value("cm") ** 2
    per_e_fold, norm = 1.602176634e-9 / 1.2**2, result["parameters"]["norm"]
    for found, per_norm in [
        (result["unabsorbed_flux"], per_e_fold * np.log(10 / 0.3)),
        (result["derived"]["luminosity_rest_2_10"], sphere * per_e_fold * np.log(5)),
    ]:
        expected = per_norm * np.array([norm["value"], *norm["intervals"]["profile"]])
        ours = [found["value"], *found["intervals"]["profile"]]
        assert ours == pytest.approx(expected, rel=5e-3, abs=0)


def test_an_upper_limit_is_intrinsic_too(torus):
    model = Model(torus[1], fix={"Gamma": 2, "nH": 0, "N_H": 8}, intrinsic={"n_h": 1e-6})
    limits = fit(instrument(), model).upper_limits
    per_norm = 1.602176634e-9 * np.log(10 / 0.3)
    assert limits.unabsorbed_flux == pytest.approx(limits.norm * per_norm, rel=1e-3, abs=0)


def test_intrinsic_takes_only_tabulated_values_of_an_additive_table(torus):
    for expression, values, message in [
        ("powerlaw", {"nH": 0}, "only the parameters of an atable"),
        (torus[1], {"nH": 0}, "Name Gamma or N_H"),
        (torus[1], {"N_H": 0}, "out of range. Give 1e-06 to 100"),
    ]:
        with pytest.raises(InputError, match=message):
            Model(expression, intrinsic=values)
    (tried,) = models_to_try(Model(torus[1], intrinsic={"N_H": 1e-6}), ["powerlaw"])
    assert tried.intrinsic == {}
