"""Every kind of result fits the JSON Schema, and the schema describes every key that we write."""

import json
import re
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
from jsonschema import Draft202012Validator
from small_instrument import HELD, QUICK, instrument, small_burst, small_source

import faintfit
from faintfit import Model, fit
from faintfit.data.galactic import look_up_column
from faintfit.engines.settings import Settings
from faintfit.results import records
from faintfit.results.findings import Findings
from faintfit.results.frozen import Record, declared_types

TESTS = Path(__file__).parents[1]
RELEASE = TESTS / "release/simulated-0.1.0"
RESPONSE = {"rmf": RELEASE / "star.rmf", "arf": RELEASE / "star.arf"}
STORED = sorted(
    [
        *TESTS.glob("release/*/results/*.json"),
        *TESTS.glob("release/*/batch/sources/*/*.json"),
        *TESTS.glob("catalog/simulated_batch_v1/sources/*/*.json"),
        *TESTS.glob("inference/samples/*.json"),
    ]
)


def objects(schema):
    """Each part of the schema that lists keys."""
    if isinstance(schema, dict) and "properties" in schema:
        yield schema
    if isinstance(schema, dict | list):
        for part in schema.values() if isinstance(schema, dict) else schema:
            yield from objects(part)


def faults(data, strict=True):
    """If `strict`, a key that the schema does not describe is a fault too."""
    schema = faintfit.result_schema()
    for part in list(objects(schema)) if strict else ():
        part.setdefault("additionalProperties", False)
    found = Draft202012Validator(schema).iter_errors(data)
    return [
        f"{each.json_path}: {each.message[-200:]}"
        for error in found
        for each in error.context or [error]
    ]


def as_saved(result):
    return json.loads(json.dumps(result.to_dict(), allow_nan=False))


def pair():
    return [small_source(seed=1), small_source(seed=2)]


def blank():
    return replace(small_source(), counts=np.zeros_like(instrument().counts))


def events():
    return faintfit.read_events(
        RELEASE / "events.fits",
        region=RELEASE / "events_src.reg",
        bkg_region=RELEASE / "events_bkg.reg",
        time=(0, np.inf),
        remove_flares=True,
        **RESPONSE,
    )


def energies():
    listed = {"bkg": [1.0, 4.0], "bkg_scale": 0.1, "unit": "keV", "exposure": 1e4}
    return faintfit.read_energies(np.geomspace(0.6, 3, 30), **RESPONSE, **listed)


def with_galactic_column():
    column, observations = look_up_column([replace(small_source(), position=(10, -30))], None)
    return fit(observations, Model(nh_galactic=column))


def composed():
    model = Model("apec + powerlaw", fix={"gamma": 2}, constants=True)
    return fit(pair(), model, distance=140)


# Each kind of fit, and a key that shows it to be of that kind.
KINDS = {
    "bands": (
        "derived",
        lambda: fit(
            small_source(),
            Model("powerlaw", redshift=0.5),
            also_bands=[(0.5, 2)],
            rest_bands=[(2, 10)],
            hardness=[(0.5, 1, 2)],
        ),
    ),
    "calibrated": (
        "goodness",
        lambda: fit(small_source(), errors="calibrated", goodness=True, simulations=49),
    ),
    "mc": ("monte_carlo", lambda: fit(small_source(), errors="mc", simulations=5000)),
    "posterior": (
        "posterior",
        lambda: fit(small_source(), errors="posterior", nh_prior=(0.4, 0.2), distance=140),
    ),
    "fitted background": (
        "posterior",
        lambda: fit(
            small_source(), errors="posterior", bkg_systematic=0.1, priors={"kT": "uniform(1,3)"}
        ),
    ),
    "composed and joint": ("spectrum_fluxes", composed),
    "try-model": (
        "model_choice",
        lambda: fit(small_source(), Model(fix={"nH": 0.4}), try_models=[Model()], simulations=49),
    ),
    "undetected": ("undetected_posterior", lambda: fit(blank(), errors="posterior", distance=140)),
    "marginal": ("upper_limits", lambda: fit(RELEASE / "marginal.pha", distance=140)),
    "assumed": ("assumed_spectrum", lambda: fit(small_source(20, kT=1, nH=0.1), assume={"kT": 1})),
    "binned": ("statistic", lambda: fit(small_source(), stat="chi2")),
    "no intervals": ("statistic", lambda: fit(replace(small_source(), background=None), stat="V")),
    "events": ("inputs", lambda: fit(events())),
    "blocks": ("blocks", lambda: fit(small_burst(40), Model(fix=HELD), blocks=True, **QUICK)),
    "transient": ("transient", lambda: fit(small_burst(25, 2000), Model(fix=HELD), **QUICK)),
    "fading": ("terms", lambda: fit(small_burst(40), Model("fading*apec", fix=HELD), **QUICK)),
    "energies": ("inputs", lambda: fit(energies())),
    "Galactic column": ("inputs", with_galactic_column),
    "packaged": ("inputs", lambda: fit(faintfit.example_spectrum(), Model("bbody"), band=(1, 2))),
    "comparison": ("stability", lambda: faintfit.compare(small_source(40), bands=[(0.5, 1)])),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_key_of_each_kind_of_fit_is_described(kind):
    key, make = KINDS[kind]
    data = as_saved(make())
    assert data[key]
    assert faults(data) == []


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem[:16])
def test_stored_results_are_valid(path):
    assert faults(json.loads(path.read_bytes())) == []


def test_an_old_result_is_valid_when_it_is_saved_again():
    assert faults(as_saved(faintfit.Result.load(RELEASE / "results/posterior.json"))) == []


def test_the_schema_is_one_and_explains_each_key():
    schema = faintfit.result_schema()
    Draft202012Validator.check_schema(schema)
    keys = [each for part in objects(schema) for each in part["properties"].items()]
    assert len(keys) > 200
    assert [name for name, each in keys if not each.get("description")] == []


def test_the_schema_has_the_keys_that_the_code_declares():
    """Even those that none of the fits above has."""
    described = {
        name: set(each.get("properties", ()))
        for name, each in faintfit.result_schema()["$defs"].items()
    }
    kinds = [each for each in vars(records).values() if isinstance(each, type)]
    for kind in [records.Estimate, *(k for k in kinds if issubclass(k, Record) and k != Record)]:
        name = re.sub(r"(?<=.)(?=[A-Z])", "_", kind.__name__).lower().replace("fitted_term", "term")
        assert described[name] == set(declared_types(kind))
    assert described["fit"] == {"schema_version", *(each.name for each in fields(Findings))}
    assert described["settings"] == {*Settings().describe(), *Model().describe()}


def changed(place, value):
    data = part = json.loads((RELEASE / "results/posterior.json").read_bytes())
    *parents, last = place
    for key in parents:
        part = part[key]
    if value is ...:
        del part[last]
    else:
        part[last] = value
    return data


@pytest.mark.parametrize(
    "parents",
    [(), ("flux",), ("posterior",), ("settings",), ("inputs", "observations", 0, "origin")],
)
def test_an_added_key_is_allowed_to_users_but_not_to_us(parents):
    data = changed((*parents, "added"), 1)
    assert faults(data, strict=False) == []
    assert "'added' was unexpected" in " ".join(faults(data))


@pytest.mark.parametrize(
    ("place", "value"),
    [
        (("schema_version",), 2),
        (("flux",), ...),
        (("counts",), 1.5),
        (("flux", "value"), "1e-14"),
        (("parameters", "kT", "intervals", "profile"), [1.0]),
        (("significance", "p_value"), 1.5),
        (("posterior", "medians"), ...),
    ],
)
def test_a_damaged_result_is_invalid(place, value):
    assert faults(changed(place, value), strict=False)
