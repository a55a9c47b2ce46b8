"""Models as they are typed in XSPEC: abbreviations, frames, constant and cflux."""

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from small_instrument import instrument
from table_files import write_table

from faintfit import InputError, Model, component, fit, simulate
from faintfit.cli.main import cli
from faintfit.models.components.built_in import built_in
from faintfit.models.names import full_name

EDGES = np.geomspace(0.3, 10, 301)
LO, HI = EDGES[:-1], EDGES[1:]
QUICK = {"errors": "wilks", "background": "fixed", "contours": False}
# From XSPEC's own matcher, XSModelFunction::compMatchName.
ABBREVIATIONS = {
    "po": "powerlaw", "wa": "wabs", "ph": "phabs", "bb": "bbody", "ga": "gaussian", "tb": "tbabs",
    "con": "constant", "co": "compbb", "zpo": "zpowerlw", "bkn": "bknpower", "di": "disk",
    "diskb": "diskbb", "mek": "meka", "nt": "nteea", "log": "logpar", "cfl": "cflow",
}  # fmt: skip


def photons(model, **values):
    binned, values = model.on_grid(LO, HI), model.parameters.lowest | values
    return sum(binned.absorbed(term, values)[0] for term in model.terms)


def test_an_abbreviation_means_what_it_does_in_xspec():
    assert {word: full_name(word.upper()) for word in ABBREVIATIONS} == ABBREVIATIONS
    assert Model("wa(po+ga)") == Model("wabs*(powerlaw + gauss)")


@pytest.mark.parametrize(
    ("text", "options", "notation"),
    [
        ("po", {"redshift": 1}, "ztbabs*zpowerlw"),
        ("po", {"redshift": 1, "xspec": True}, "tbabs*powerlaw"),
        ("ph*po", {"redshift": 1, "nh_galactic": 0.1}, "phabs*zphabs*zpowerlw"),
        ("tbabs*ztbabs*zpo", {"redshift": 1, "nh_galactic": 0.1}, "tbabs*ztbabs*zpowerlw"),
        ("ph*(po + zga)", {"redshift": 1}, "phabs*(powerlaw + zgauss)"),
        ("wabs*apec", {"redshift": 1, "xspec": True}, "wabs*apec"),
        ("wabs*diskbb", {"redshift": 1}, "zwabs*(zashift*diskbb)"),
    ],
)
def test_the_notation_shows_each_components_frame(text, options, notation):
    assert Model(text, **options).describe()["notation"] == notation


names = st.sampled_from(["wabs", "zwabs", "edge", "zedge", "cabs"])


@given(st.lists(names, min_size=1, max_size=3), st.sampled_from(["po", "zpo", "diskbb", "apec"]))
def test_the_notation_that_is_printed_means_the_same_model(factors, emission):
    model = Model("*".join([*factors, emission]), redshift=0.7, abund=1)
    again = Model(model.describe()["notation"], redshift=0.7, xspec=True)
    typical = {name: it.typical or 0.5 for name, it in model.parameters.all.items()}
    np.testing.assert_allclose(photons(again, **typical), photons(model, **typical), rtol=1e-12)


@pytest.mark.parametrize("free", [[], ["redshift"]])
def test_a_z_form_leaves_the_others_at_redshift_zero(free):
    model = Model("wabs*zwabs*(po + zpo)", redshift=1.5, free=free)
    ours = photons(model, redshift=1.5, nH1=0.05, nH2=0.5, gamma1=1, gamma2=2)

    def passed(column, stretch):
        return built_in()["wabs"].on_grid(LO * stretch, HI * stretch, ())(np.array([column]))[0]

    emitted = np.log(HI / LO) + (1 / LO - 1 / HI) / 2.5**2
    expected = passed(0.05, 1) * passed(0.5, 2.5) * emitted
    in_tens = [each.reshape(-1, 10).sum(axis=1) for each in (ours, expected)]
    np.testing.assert_allclose(*in_tens, rtol=5e-3)


def test_the_galactic_column_holds_the_plain_absorber_and_is_applied_once():
    typed = Model("phabs*zphabs*zpo", redshift=1, nh_galactic=0.1)
    short = Model("powerlaw", absorber="phabs", redshift=1, nh_galactic=0.1)
    assert typed.bounds("nH1") == (0.1, 0.1)
    np.testing.assert_allclose(photons(typed, nH2=2, gamma=2), photons(short, nH=2, gamma=2))


def test_a_redshift_that_moves_nothing_cannot_be_fitted():
    with pytest.raises(InputError, match="applies to nothing"):
        Model("tbabs*po", xspec=True, free=["redshift"])


def test_xspec_takes_solar_abundances_unless_others_are_given():
    values = {"kT": 1.0, "nH": 0.1}
    for abund, same in [({}, 1), ({"abund": "xest"}, "xest")]:
        ours, expected = Model(xspec=True, **abund), Model(abund=same)
        np.testing.assert_allclose(photons(ours, **values), photons(expected, **values))


def test_a_table_of_abundances_scales_the_plasma_and_says_what_it_leaves():
    model = Model("phabs*apec", abund="wilm")
    # Wilms et al. (2000), table 2, over Anders & Grevesse (1989).
    assert model.describe()["abundances"]["Fe"] == pytest.approx(10 ** (7.43 - 7.67), rel=0.01)
    source = simulate(instrument(), model, {"kT": 1, "nH": 0.1}, counts=200, seed=0)
    assert any("not the same" in it for it in fit(source, model, **QUICK).warnings)
    assert "option_unused" not in fit(source, Model(abund="wilm"), **QUICK).flags


def power_law(seed=0, counts=400):
    return simulate(instrument(), Model("po"), {"gamma": 1.8, "nH": 0.5}, counts=counts, seed=seed)


def test_constant_is_one_alone_and_a_factor_between_spectra():
    alone = fit(power_law(), Model("constant*tbabs*po"), **QUICK)
    assert alone.parameters == fit(power_law(), Model("po"), **QUICK).parameters
    assert "option_unused" not in alone.flags
    both = [power_law(), power_law(1, 200)]
    joint = fit(both, Model("con*tb*po"), **QUICK)
    assert joint.parameters == fit(both, Model("po", constants=True), **QUICK).parameters
    assert joint.settings["notation"] == "constant*tbabs*powerlaw"


def test_a_constant_inside_is_the_ratio_of_two_tied_norms():
    ties = {"gamma2": "gamma1"}
    plain = Model("wabs*po + po", tie=ties)
    truth = {"gamma1": 1.8, "nH": 10, "n_src1": 400, "n_src2": 200}
    source = simulate(instrument(), plain, truth, seed=0)
    scattered = Model("wabs*po + constant*po", tie=ties | {"norm2": "norm1"})
    apart, tied = (fit(source, it, **QUICK).parameters for it in (plain, scattered))
    ratio = apart["norm2"].value / apart["norm1"].value
    assert tied["factor"].value == pytest.approx(ratio, rel=0.02)


@pytest.mark.parametrize("errors", ["wilks", "posterior"])
@pytest.mark.parametrize(
    ("text", "same"), [("cflux*tbabs*po", "flux"), ("tbabs*cflux*po", "unabsorbed_flux")]
)
def test_cflux_is_the_flux_of_what_follows_it(text, same, errors):
    result = fit(power_law(), Model(text), **QUICK | {"errors": errors})
    ours, expected = result.derived["cflux"], getattr(result, same)
    kind = result.interval_kind
    assert ours.value == pytest.approx(expected.value, rel=1e-6, abs=0)
    assert ours.intervals[kind] == pytest.approx(expected.intervals[kind], rel=1e-3, abs=0)


def test_cflux_may_take_in_some_absorbers_or_some_terms():
    fix = {"gamma": 1.8, "nH1": 0.1, "nH2": 0.4}
    result = fit(power_law(), Model("wabs*cflux*phabs*po", fix=fix), **QUICK)
    inner = Model("phabs*po", fix={"norm": result.parameters["norm"].value})
    expected = simulate(instrument(), inner, {"gamma": 1.8, "nH": 0.4}).inputs["simulated"]["flux"]
    assert result.derived["cflux"].value == pytest.approx(expected, rel=1e-6, abs=0)
    result = fit(power_law(), Model("wabs(bb + cflux*po)", fix={"kT": 0.3}), **QUICK)
    expected = result.terms[1].unabsorbed_flux.value
    assert result.derived["cflux"].value == pytest.approx(expected, rel=1e-6, abs=0)


def power_law_flux(result, gamma):
    """In 0.3–10 keV, for each of the posterior's samples."""
    energy = (10 ** (2 - gamma) - 0.3 ** (2 - gamma)) / (2 - gamma)
    return 1.602177e-9 * np.asarray(result.posterior.samples["norm"]) * energy


@pytest.mark.slow
def test_a_posterior_flux_leaves_out_cabs_and_a_tables_own_column(tmp_path):
    write_table(tmp_path / "torus.mod", grid={"Gamma": (0, (1.7, 1.8)), "N_H": (0, (0, 1, 2, 3))})
    table = f"wabs*atable{{{tmp_path / 'torus.mod'}}}"
    for model, truth in [
        (Model("wabs*cabs*po", tie={"nH2": "nH1"}, fix={"gamma": 1.8}), {"nH1": 30}),
        (Model(table, fix={"Gamma": 1.8, "nH": 0}, intrinsic={"N_H": 0}), {"N_H": 2}),
    ]:
        source = simulate(instrument(), model, truth, counts=300, seed=0)
        result = fit(source, model, errors="posterior")
        expected = np.quantile(power_law_flux(result, 1.8), [0.16, 0.84])
        ours = result.unabsorbed_flux.intervals["posterior"]
        assert ours == pytest.approx(expected, rel=0.02, abs=0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cabs*po*cflux", "component should stand here"),
        ("gsmooth*po", "acts on a whole spectrum"),
        ("clumin*po", "rest_bands="),
        ("tbabs*p", "'p' is unknown"),
        ("cutofpl", "Did you mean cutoffpl"),
    ],
)
def test_what_cannot_be_read_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        component(text)


def test_every_component_is_listed_and_described():
    listing = CliRunner().invoke(cli, ["models"]).output
    for name, each in built_in().items():
        assert f"\n  {name} " in listing
        about = CliRunner().invoke(cli, ["models", name]).output
        assert all(f"\n  {it.name} " in about for it in each.parameters)
        assert (f"norm: {each.norm_meaning}." in about) == each.additive


@pytest.mark.parametrize(("line", "searched"), [("gauss", (0.3, 8)), ("zgauss", (0.6, 16))])
def test_only_a_redshifted_line_is_searched_in_the_redshifted_band(line, searched):
    model = Model(f"tbabs*(zpo + {line})", redshift=1)
    assert model.parameters_for(1, (0.3, 8)).all["energy"].bounds == pytest.approx(searched)
