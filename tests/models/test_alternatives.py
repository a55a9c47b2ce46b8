"""Which model contains which, and which options a tried model takes."""

import pytest

from faintfit import InputError, Model
from faintfit.models.alternatives import contains, models_to_try

NESTED = [
    (Model(), Model("apec + apec")),
    (Model("powerlaw"), Model("powerlaw + gauss")),
    (Model("powerlaw"), Model("tbabs*apec + tbabs*powerlaw")),
    (Model("apec + apec"), Model("tbabs*apec + tbabs*apec")),
    (Model("apec + apec", tie={"kT2": "4*kT1"}), Model("apec + apec")),
    (Model(), Model(free=["abund"])),
    (Model(fix={"nH": 0.3}), Model()),
    (Model("gauss + " * 6 + "powerlaw"), Model("powerlaw" + " + gauss" * 7)),
]
APART = [
    (Model(), Model("powerlaw + gauss")),
    (Model(), Model("apec + apec", absorber="wabs")),
    (Model(), Model("apec + apec", redshift=0.5)),
    (Model(), Model("apec + apec", nh_galactic=0.1)),
    (Model(), Model("apec + apec", abund=1.0)),
    (Model("apec" + " + gauss" * 6), Model("apec + apec + bbody" + " + gauss" * 5)),
    (Model(fix={"nH": 5}), Model(ranges={"nH": (0, 1)})),
]


@pytest.mark.parametrize(("simpler", "larger"), NESTED)
def test_a_model_with_more_freedom_contains_the_simpler(simpler, larger):
    assert contains(larger, simpler) and not contains(simpler, larger)


@pytest.mark.parametrize(("simpler", "larger"), APART)
def test_a_model_that_cannot_become_the_other_does_not_contain_it(simpler, larger):
    assert not contains(larger, simpler)


def test_a_tried_expression_takes_the_options_that_apply_to_it():
    (tried,) = models_to_try(Model(redshift=0.2, fix={"nH": 0.3, "kT": 1}), ["powerlaw", "none"])
    assert (tried.redshift, dict(tried.fix)) == (0.2, {"nH": 0.3})


def test_a_model_given_twice_is_refused():
    with pytest.raises(InputError, match="same model"):
        models_to_try(Model(), ["TBabs * apec"])


def test_a_held_norm_goes_only_to_a_rival_with_the_same_emission():
    model = Model("bbodyrad", fix={"norm": 1, "nH": 0.2})
    unlike, alike = models_to_try(model, ["powerlaw", "wabs*bbodyrad"])
    assert (unlike.fix, alike.fix) == ({"nH": 0.2}, model.fix)
