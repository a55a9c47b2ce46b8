"""A batch with a model of several terms."""

from dataclasses import replace

import pytest
from table_files import continuum, write_table

from faintfit import InputError, Model, fit, fit_catalog

MODEL = Model("apec + apec", fix={"nH": 0.2})


@pytest.mark.slow
def test_each_term_has_its_columns(survey):
    survey.fit(survey.table("spectrum\nstar3.pha\nblank.pha\n"), model=MODEL, distance=140)
    (row, blank), alone = survey.rows(), fit(survey.folder / "star3.pha", MODEL, distance=140)
    estimates = {**alone.parameters, "flux": alone.flux}
    for number, term in enumerate(alone.terms, 1):
        estimates |= {f"{key}{number}": term[key] for key in ("n_src", "flux", "luminosity")}
    for name, estimate in estimates.items():
        ends = estimate.intervals.get(row["interval_kind"], [estimate.value] * 2)
        assert [float(row[name + end]) for end in ("_lo", "_hi")] == pytest.approx(ends, abs=0)
    assert blank["status"] == "undetected" and float(blank["flux_limit"]) > 0


@pytest.mark.slow
def test_a_result_is_reused_only_with_the_same_ties_and_table(survey):
    path, stars = write_table(survey.folder / "é.mod"), survey.stars(1)
    model = Model(f"atable{{{path}}}", fix={"N_H": 0.1})
    assert fit_catalog(stars, survey.folder / "out", model, jobs=1).ok == 1  # in another process
    assert survey.fit(stars, model=model).reused == 1
    write_table(path, lambda *arguments: 2 * continuum(*arguments))
    before = float(survey.rows()[0]["norm"])
    assert survey.fit(stars, model=model).reused == 0
    assert float(survey.rows()[0]["norm"]) == pytest.approx(before / 2, rel=1e-3)
    assert survey.fit(stars, model=replace(model, tie={"nH": "0.1*Gamma"})).reused == 0


@pytest.mark.slow
def test_a_free_redshift_fills_the_column_of_that_name(survey):
    model = Model(fix={"kT": 1, "nH": 0.2}, ranges={"redshift": (0.1, 0.3)})
    table = survey.fit(survey.stars(1), model=model).table()
    assert 0.1 <= table["redshift_lo"][0] <= table["redshift"][0] <= table["redshift_hi"][0] <= 0.3


def test_what_no_source_could_do_is_refused_once(survey):
    with pytest.raises(InputError, match='errors="mc"'):
        survey.fit(survey.stars(1), model=MODEL, errors="mc")


@pytest.mark.slow
def test_tried_models_have_their_columns_and_are_part_of_what_is_reused(survey):
    sources, options = survey.table("spectrum\nstar0.pha\nblank.pha\n"), {"bkg_systematic": 0.1}
    survey.fit(sources, try_models=["powerlaw"], **options)
    choice = fit(survey.folder / "star0.pha", try_models=["powerlaw"], **options).model_choice
    row, blank = survey.rows()
    assert (row["verdict"], blank["preferred_model"]) == (choice.verdict, "no source")
    assert float(row["log_evidence_model2"]) == choice.models[1].log_evidence
    assert float(row["spectral_significance"]) == choice.spectral_significance.sigma
    assert survey.fit(sources, try_models=["powerlaw"], **options).reused == 2
    assert survey.fit(sources, try_models=["none"], **options).reused == 0
    assert survey.fit(sources, try_models=["none"]).reused == 0


def test_a_result_is_reused_only_with_the_same_table_of_a_prior(survey):
    path, stars = survey.table("1,1\n2,1\n", "prior.csv"), survey.stars(1)
    options = {"errors": "posterior", "priors": {"kT": f"table({path})"}}
    survey.fit(stars, **options)
    assert survey.fit(stars, **options).reused == 1
    survey.table("3,1\n4,1\n", "prior.csv")
    assert survey.fit(stars, **options).reused == 0
    assert float(survey.rows()[0]["kT_lo"]) > 3
