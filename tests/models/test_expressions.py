"""Expressions, the names of their parameters, and the constraints on them."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from faintfit import Emission, Function, InputError, Model, Parameter, component

EDGES = np.geomspace(0.3, 10, 201)
LO, HI = EDGES[:-1], EDGES[1:]


def cut_off(lo, hi, index, energy):
    return lo**-index * np.exp(-lo / energy) * (hi - lo)


def edge(lo, hi, depth):
    return np.where(lo > 1, np.exp(-depth / lo**3), 1.0)


@pytest.mark.parametrize(
    ("text", "terms", "names"),
    [
        ("apec", ["tbabs*apec"], "kT nH norm"),
        ("APEC+apec", ["tbabs*apec"] * 2, "kT1 kT2 nH norm1 norm2"),
        ("TBabs(apec + apec)", ["tbabs*apec"] * 2, "kT1 kT2 nH norm1 norm2"),
        ("tbabs*apec + apec*wabs", ["tbabs*apec", "wabs*apec"], "kT1 nH1 kT2 nH2 norm1 norm2"),
        ("phabs*(powerlaw + bbody)", ["phabs*powerlaw", "phabs*bbody"], "gamma kT nH norm1 norm2"),
        ("pcfabs*diskbb", ["pcfabs*diskbb"], "Tin nH fraction norm"),
        (
            "wabs*(tbabs*powerlaw + gaussian) + bremss",
            ["wabs*tbabs*powerlaw", "wabs*gauss", "bremss"],
            "gamma nH2 energy sigma nH1 kT norm1 norm2 norm3",
        ),
    ],
)
def test_an_expression_multiplies_out_and_numbers_from_the_left(text, terms, names):
    model = Model(text)
    assert list(map(str, model.terms)) == terms
    assert list(model.units) == names.split()
    assert pickle.loads(pickle.dumps(model)) == model == replace(model) == Model(model.emission)


expressions = st.recursive(
    st.sampled_from(["powerlaw", "bbody", "gauss"]).map(component),
    lambda inner: (
        st.tuples(inner, inner).map(lambda pair: pair[0] + pair[1])
        | st.tuples(st.sampled_from(["wabs", "pcfabs"]), inner).map(
            lambda pair: component(pair[0]) * pair[1]
        )
    ),
    max_leaves=4,
)


def nested(expression, values):
    """The photons as the expression is written, taking each component's values in turn."""
    if hasattr(expression, "parts"):
        parts = [nested(part, values) for part in expression.parts]
        return np.sum(parts, 0) if type(expression).__name__ == "Sum" else np.prod(parts, 0)
    own = [np.array([next(values)]) for _ in expression.parameters]
    return expression.on_grid(LO, HI, [])(*own)[0]


@given(expressions, st.integers(0, 1000))
def test_the_terms_add_up_to_the_expression_as_written(expression, seed):
    assert component(str(expression)) == expression
    model = Model(expression)
    factors = sorted({it for term in model.terms for it in term.factors}, key=lambda it: it.place)
    rng = np.random.default_rng(seed)
    values = {name: rng.uniform(0.3, 1) for factor in factors for name in factor.names}
    binned = model.on_grid(LO, HI)
    total = sum(binned.absorbed(term, values)[0] for term in model.terms)
    np.testing.assert_allclose(total, nested(model.expression, iter(values.values())), rtol=1e-12)


@pytest.mark.parametrize(
    ("text", "pointed", "message"),
    [
        ("tbabs*(apec + apce)", "apce", "Did you mean apec"),
        ("tbabs*(apec + apec", "(", "never closed"),
        ("tbabs*apec)", ")", "closes none"),
        ("tbabs apec", "apec", "Join components"),
        ("apec - bbody", "-", "Join components"),
        ("0.5*apec", "0.5", "a component should stand here"),
        ("tbabs*apec +", "", "a component should stand here"),
        ("tbabs + apec", "+", "emits nothing"),
        ("apec*(bbody + bbody)", "*", "both emit"),
        ("tbabs*atable", "atable", "needs a file"),
        ("apec{1.0}", "apec{1.0}", "takes no file"),
    ],
)
def test_a_slip_is_pointed_at(text, pointed, message):
    with pytest.raises(InputError, match=message) as caught:
        Model(text)
    *_, shown, pointer = str(caught.value).split("\n")
    assert shown[pointer.index("^") : len(pointer)] == pointed


@given(st.text("tbabs*+() apec{}gauss\n\0é9", max_size=30) | st.just("(" * 5000))
def test_any_text_is_a_model_or_is_refused(text):
    try:
        assert Model(text).terms
    except InputError as error:
        assert str(error).startswith("model: ")


@pytest.mark.parametrize(
    ("text", "settings", "orders"),
    [
        ("apec + apec + apec", {}, [("kT1", "kT2"), ("kT2", "kT3")]),
        ("tbabs*apec + apec*tbabs", {"fix": {"nH1": 3}}, [("kT1", "kT2")]),
        ("tbabs*apec + tbabs*apec", {"tie": {"kT2": "kT1"}}, [("nH1", "nH2")]),
        ("tbabs*apec + tbabs*apec", {"fix": {"kT1": 1, "kT2": 1}}, [("nH1", "nH2")]),
        ("gauss + powerlaw + gauss", {}, [("energy1", "energy2")]),
        # These terms cannot change places, so an order would rule out real fits.
        ("tbabs*apec + tbabs*apec", {"tie": {"kT2": "4*kT1"}}, []),
        ("tbabs*(apec + tbabs*apec)", {}, []),
        ("tbabs*(apec + powerlaw) + tbabs*apec", {}, []),
        ("apec + bremss", {}, []),
    ],
)
def test_terms_that_are_written_alike_are_ordered(text, settings, orders):
    assert Model(text, **settings).parameters.orders == orders


def test_constraints_narrow_the_ranges():
    assert Model("apec + apec", fix={"kt1": 0.85}).bounds("kT2") == (0.85, 20)
    assert Model("apec + apec + apec", ranges={"kT3": (0.1, 2)}).bounds("kT1") == (0.05, 2)
    tied = Model("apec + apec", tie={"KT2": "4 * kt1"})
    assert (tied.bounds("kT1"), tied.bounds("kT2")) == ((0.05, 5), (0.2, 20))
    assert replace(tied, fix={"kT1": 10}).bounds("kT2") == (40, 40)
    assert Model("gauss").bounds("sigma") == (0.05, 0.05)
    assert Model("gauss", ranges={"sigma": (0, 1)}).parameters.searched == ("energy", "sigma", "nH")
    assert Model("gauss", redshift=1).parameters_for(1, (0.5, 7)).all["energy"].bounds == (1, 14)
    assert Model(free="abund").bounds("abund") == (0, 5)
    assert Model(fix={"redshift": 0.3}) == Model(redshift=0.3)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("gamma1", 2),
        ("gamma1/4", 0.5),
        ("gamma1*1.5-1", 2),
        ("3-gamma1", 1),
        ("1e-1+2*gamma1", 4.1),
    ],
)
def test_a_tie_is_linear_and_may_be_chained(text, value):
    model = Model("powerlaw+powerlaw+powerlaw", tie={"gamma3": "2*gamma2+1", "gamma2": text})
    values = model.parameters.completed({"gamma1": 2.0, "nH": 0.0})
    assert (values["gamma2"], values["gamma3"]) == pytest.approx((value, 2 * value + 1))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fix": {"kT": 1}}, "Name kT1, kT2, nH"),
        ({"fix": {"kT1": 3, "kT2": 1}}, "ordered"),
        ({"ranges": {"kT1": (2, 5), "kT2": (0.1, 1)}}, "ordered"),
        ({"fix": {"const2": 1}}, "no parameter"),
        ({"fix": {"norm1": -1}}, "out of range"),
        ({"fix": {"redshift": 1}, "redshift": 2}, "twice"),
        ({"free": ["sigma"]}, "no parameter"),
        ({"tie": {"kT1": "kT2", "kT2": "kT1"}}, "circle"),
        ({"tie": {"kT2": "kT1*kT1"}}, "cannot follow"),
        ({"tie": {"kT2": "kT1/0"}}, "cannot follow"),
        ({"tie": {"kT2": 3}}, "fix="),
        ({"tie": {"kT2": "kT1"}, "fix": {"kT2": 1}}, "both fixed and tied"),
        ({"tie": {"kT2": "1000*kT1"}}, "no value is left"),
        ({"tie": {"norm2": "norm1+1"}}, "positive multiple"),
        ({"tie": {"kT2": "norm1"}}, "positive multiple"),
        ({"emission": "+".join(["apec"] * 9)}, "at most 8"),
        ({"emission": "tbabs*wabs"}, "emits nothing"),
    ],
)
def test_impossible_constraints_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Model(**{"emission": "apec + apec", **settings})


def test_the_galactic_column_is_of_the_kind_that_the_expression_names():
    def passed(text, **settings):
        return Model(text, nh_galactic=0.5, **settings).on_grid(LO, HI).transmission([1.0])

    np.testing.assert_array_equal(passed("wabs*apec"), passed("apec", absorber="wabs"))
    assert not np.allclose(passed("wabs*apec"), passed("apec"))


def test_own_functions_combine_with_built_in_components():
    source = Function(cut_off, [Parameter("index", (0, 3)), Parameter("cut", (1, 100), "keV")])
    absorber = Function(edge, Parameter("depth", (0, 5)), multiplicative=True, name="edge")
    flat = Emission(lambda lo, hi, index: hi - lo, "index", (0, 1))
    model = Model(absorber * (source + component("gauss")) + flat, redshift=1)
    assert model.parameters.searched == ("index1", "cut", "energy", "depth", "index2")
    photons = model.on_grid(LO, HI).absorbed(model.terms[0], {"index1": 1, "cut": 9, "depth": 2})
    expected = cut_off(2 * LO, 2 * HI, 1, 9) * edge(2 * LO, 2 * HI, 2) / 2
    np.testing.assert_allclose(photons[0], expected)
    for arguments in [(3, ()), (edge, ["depth"]), (edge, [Parameter("flux", (0, 1))])]:
        with pytest.raises(InputError):
            Function(*arguments)
    with pytest.raises(InputError, match="two parameters are called flux1"):
        Model(Function(edge, Parameter("flux1", (0, 1))) + component("gauss"))


def test_a_disk_has_the_luminosity_of_its_two_black_faces():
    model = Model("diskbb")
    edges = np.geomspace(1e-4, 60, 3001)
    photons = model.on_grid(edges[:-1], edges[1:]).emission([1.3])[0]
    flux = photons @ np.sqrt(edges[:-1] * edges[1:]) * 1.602176634e-9
    rings = quad(lambda r: 2 * np.pi * r * r**-3, 1, np.inf)[0]  # km², weighted by T⁴
    intensity = 5.670374419e-5 * (1.3 * 1.160451812e7) ** 4 / np.pi
    assert flux == pytest.approx(intensity * rings / 3.0856776e17**2, rel=1e-4, abs=0)
